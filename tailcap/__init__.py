"""Credit portfolio capital: tables in, figures out."""

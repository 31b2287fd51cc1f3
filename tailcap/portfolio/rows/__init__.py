"""From the rows of a sheet to the positions of a book."""

"""Series: the jobs that follow one book from day to day."""

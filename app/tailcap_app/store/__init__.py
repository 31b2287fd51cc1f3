"""Everything that is kept, in SQL. It is the only record of a job: the queue carries nothing but hints."""

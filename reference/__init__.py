"""Books and exact laws that tests and benchmarks share. Nothing here imports the library that it judges."""

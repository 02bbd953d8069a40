"""Types, input checks, and the compile and thread helpers that every other package uses."""

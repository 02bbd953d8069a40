"""File formats, one to a module, behind read, read_chunks and write."""

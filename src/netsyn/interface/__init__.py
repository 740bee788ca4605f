"""The Python entry points, files, the command line, and other libraries."""

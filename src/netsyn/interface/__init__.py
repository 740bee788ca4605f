"""The Python entry points, files, the command line, plots and python-control."""

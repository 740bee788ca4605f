"""One protocol and one adapter per solver. Only these know a solver's conventions."""

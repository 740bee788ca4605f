"""Local search for a structured controller, with a certificate that may join subsystems."""

"""Closed loops, norms and the certificate check."""

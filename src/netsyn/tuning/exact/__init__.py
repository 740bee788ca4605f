"""Tuning on the closed loop's own norm, with dense matrices and a dense certificate."""

"""Output feedback, which alternates between two convex problems."""

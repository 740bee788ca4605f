"""State feedback, which is one convex problem."""

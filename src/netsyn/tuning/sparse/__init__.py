"""The sparse route: convex steps under a Lyapunov matrix that joins only nearby subsystems."""

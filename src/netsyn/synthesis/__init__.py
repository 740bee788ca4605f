"""The convex designs: request → units → structure → program → point → candidate → checked design."""

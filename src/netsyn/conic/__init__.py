"""The compiler: matrix inequalities to sparse cone data, and the map back."""

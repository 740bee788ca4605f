"""The design methods and the choice among them."""

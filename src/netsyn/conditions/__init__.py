"""The paper's matrix inequalities, each written once, and the port form they are stated in."""

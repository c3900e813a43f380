"""Many solves at once, the comparison with the paper's method, and fitting a building to its log."""

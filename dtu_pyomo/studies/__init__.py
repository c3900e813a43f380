"""Many solves at once: sweeps, and the comparison with the paper's method."""

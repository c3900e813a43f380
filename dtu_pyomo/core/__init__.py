"""What every room speaks: the time grid, step functions, calls, units, errors and storage."""

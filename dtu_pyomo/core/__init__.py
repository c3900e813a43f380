"""What every room speaks: the time grid, stairs, calls, units, errors and storage."""

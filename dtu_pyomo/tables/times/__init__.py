"""Which columns hold a table's times, and the instants that they stand for."""

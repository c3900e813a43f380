"""A file for each outside system: bytes or records in, an order out. None of them knows what a plan is."""

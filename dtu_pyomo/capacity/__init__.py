"""Problem 2's patterns and bounds."""

"""From a log to a building, and to its state."""

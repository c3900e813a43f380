"""The equations of a building, their simulation, and fitting them to a log."""

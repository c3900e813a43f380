"""A building's equations, and their replay."""

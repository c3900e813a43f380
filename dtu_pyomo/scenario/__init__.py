"""YAML to a checked `Scenario`, with its files and members read."""

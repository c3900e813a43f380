"""Bytes to a table with times. Nothing here knows of buildings."""

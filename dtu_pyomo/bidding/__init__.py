"""The offer, and what it is worth."""

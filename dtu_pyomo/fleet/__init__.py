"""Many buildings, one pooled bid."""

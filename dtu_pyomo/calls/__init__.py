"""What happens to a saved plan once the grid calls: delivery, then settlement."""

"""`Plan`, and schedules turned into its tables and summary."""

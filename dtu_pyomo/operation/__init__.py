"""Running a plan: delivering a call."""

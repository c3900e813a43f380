"""Market rules, and what a called plan is paid by the meter."""

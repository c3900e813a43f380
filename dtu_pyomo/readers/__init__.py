"""One file for each kind that users bring: series, calls, meters and logs."""

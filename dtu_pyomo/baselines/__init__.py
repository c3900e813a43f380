"""BL01, for both bids and settlement."""

"""Bids, baselines and settlement."""

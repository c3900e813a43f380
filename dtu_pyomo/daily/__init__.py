"""The daily round, which `backtest` simulates and `run` carries out."""

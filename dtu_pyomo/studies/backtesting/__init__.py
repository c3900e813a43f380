"""`backtest`: a season of daily plans, run on a simulated site beside its thermostat."""

"""What every optimiser is given: a plant's exact steps, limits, margins, metered power and costs."""

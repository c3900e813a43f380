"""What a problem is given: a config as numbers, with its limits, its terms of trade and its margins."""

"""A Pyomo model in, a typed outcome out."""

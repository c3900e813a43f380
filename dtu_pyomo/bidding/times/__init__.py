"""The search over a bid's times, on arrays: a linear programme prices each, and its duals dismiss most others."""

"""`run`: one tick, its folder, and the loop. Start reading at tick.py."""

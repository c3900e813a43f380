"""A large pool's linear programmes, split by member through prices."""

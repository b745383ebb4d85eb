"""Permanents, hafnians and exact covers: the problems, their methods, and the repair of floats."""

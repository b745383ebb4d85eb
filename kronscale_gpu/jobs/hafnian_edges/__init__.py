"""Hafnians with repeats, by their repeated edges."""

"""Hafnians with many copies of few indices, by roots of unity."""

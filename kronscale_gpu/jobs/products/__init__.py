"""Sums of entrywise products."""

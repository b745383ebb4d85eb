"""Searching for decompositions of low rank."""

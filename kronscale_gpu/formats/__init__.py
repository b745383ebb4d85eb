"""Readers for the files that people have: matrices, graphs, set families, decompositions."""

"""Paths, cycles, disjoint triples and common independent sets."""

"""Comparing a decomposition with P_d in a finite ring."""

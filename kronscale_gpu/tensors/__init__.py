"""The tripartitioning tensors P_n: subsets, decompositions, types, and both routes."""

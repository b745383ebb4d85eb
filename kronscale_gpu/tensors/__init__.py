"""Kronecker products, decompositions, and the tensors P_n and H_q."""

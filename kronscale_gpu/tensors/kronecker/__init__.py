"""Kronecker products and powers, by Yates's algorithm."""

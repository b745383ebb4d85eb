"""The dynamic programme on a tree decomposition, for Hamiltonian and longest cycles."""

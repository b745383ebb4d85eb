"""Hamiltonian cycles in graphs of low treewidth (section 7 of the paper)."""

from .solver import hamiltonian_cycle

__all__ = ["hamiltonian_cycle"]

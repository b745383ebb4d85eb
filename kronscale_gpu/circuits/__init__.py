"""Arithmetic circuits, their multilinear coefficients, and the paper's explicit circuits."""

from .circuit import Circuit
from .explicit import circuit_hafnian, circuit_P, circuit_permanent
from .multilinear import multilinear_coefficient
from .sieves import determinantal_sieve, has_multilinear_term, odd_sieve

__all__ = [
    "Circuit",
    "circuit_P",
    "circuit_hafnian",
    "circuit_permanent",
    "determinantal_sieve",
    "has_multilinear_term",
    "multilinear_coefficient",
    "odd_sieve",
]

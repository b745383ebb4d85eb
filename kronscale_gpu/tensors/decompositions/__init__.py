"""Rank decompositions of P_d: formulas, restriction, verification and files."""

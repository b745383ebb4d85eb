"""Permanents with multiplicities, their minors and gradients, by roots of unity."""

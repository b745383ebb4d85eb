"""P(a, b, c) on sparse sides, term by term."""

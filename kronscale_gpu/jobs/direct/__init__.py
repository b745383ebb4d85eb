"""P_n by the direct route."""

"""P_n as a sum over intersection types, and Kronecker powers."""

"""Random walks on the flip graph of a tensor over GF(2)."""

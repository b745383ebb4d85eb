"""A Kronecker product of matrices, applied to rows."""

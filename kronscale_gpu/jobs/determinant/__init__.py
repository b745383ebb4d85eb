"""The determinant sieve in characteristic 2."""

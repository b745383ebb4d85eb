"""The permanent of small integers, modulo several primes at once."""

"""The permanent's sieve."""

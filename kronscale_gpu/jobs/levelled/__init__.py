"""The sieve on a levelled graph."""

"""The hafnian's sieve."""

"""Every derivative of a hafnian, by its sieve in reverse mode."""

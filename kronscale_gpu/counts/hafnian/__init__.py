"""The hafnian as a counting problem, and the algorithms for it."""

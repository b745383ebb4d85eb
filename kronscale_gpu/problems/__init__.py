"""The problems: counts (permanent, hafnian, set partitions) and searches (paths, cycles, bases)."""

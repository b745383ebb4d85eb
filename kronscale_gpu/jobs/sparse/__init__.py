"""One mode of Yates's algorithm, for a sparse factor."""

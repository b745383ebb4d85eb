"""Loop hafnians in characteristic 2."""

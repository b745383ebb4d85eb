"""Users' graphs, and their components, blocks, matchings and orders."""

"""The matchings connectivity tensor H_q: its fingerprints and its scaling."""

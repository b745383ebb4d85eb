"""The subset programme on a levelled graph."""

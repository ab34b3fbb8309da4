"""Tables of replay and ripples."""

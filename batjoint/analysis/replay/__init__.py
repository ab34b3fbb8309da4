"""Numerics of replay and ripples."""

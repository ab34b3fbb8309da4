"""Simulations of replay and ripples."""

"""Figures of replay and ripples."""

"""Figures of sorted units."""

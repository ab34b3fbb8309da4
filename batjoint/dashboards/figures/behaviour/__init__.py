"""Figures of flights and paths."""

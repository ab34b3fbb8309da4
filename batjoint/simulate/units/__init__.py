"""Simulations of sorted units, their quality, and the ensemble."""

"""Summaries of replay and ripples."""

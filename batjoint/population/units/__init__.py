"""Sorted units across sessions."""

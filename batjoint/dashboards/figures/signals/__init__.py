"""Figures of streams and their clocks."""

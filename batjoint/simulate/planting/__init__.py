"""Removing an effect from a real recording, and planting one of a known size, for `batjoint calibrate`."""

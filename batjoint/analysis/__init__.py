"""Numerics: arrays and parameters in, results out. No database and no files."""

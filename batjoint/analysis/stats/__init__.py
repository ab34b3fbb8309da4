"""Numerics of p-values, shuffles, circular statistics, fits and smoothing."""

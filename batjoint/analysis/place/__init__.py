"""Numerics of rate maps, path fields, the decoder and remapping."""

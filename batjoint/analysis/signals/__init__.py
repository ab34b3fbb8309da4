"""Numerics of sampled signals, pulses and clocks."""

"""Simulations of sampled signals, pulses and clocks."""

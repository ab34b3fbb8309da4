"""Summaries of the wing beat, LFP cycles, phase coding and sweeps."""

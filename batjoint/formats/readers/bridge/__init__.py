"""Formats that SpikeInterface or neo open for us."""

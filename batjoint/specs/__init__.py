"""Experiment and session specs, presets and their JSON Schema."""

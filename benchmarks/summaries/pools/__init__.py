"""Simulated days for `run.py`. They share no code with the analyses."""

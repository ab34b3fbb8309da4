"""Checks a day, aligns its clocks, and stores it in one transaction."""

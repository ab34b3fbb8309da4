"""Giving a sorting that counts rows the clock of its recording."""

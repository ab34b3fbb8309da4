"""Summaries of calls, echoes, and tuning to them."""

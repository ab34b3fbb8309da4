"""Tables of calls, echoes, and tuning to them."""

"""Recordings with planted ground truth. Shares no code with the analyses that it tests."""

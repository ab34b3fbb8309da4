"""Servers and small recordings for the tests."""

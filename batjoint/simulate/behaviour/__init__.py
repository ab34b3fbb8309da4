"""Simulations of tracking, flights, paths and head pose."""

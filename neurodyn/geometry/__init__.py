"""Tuning, and the geometry of population activity."""

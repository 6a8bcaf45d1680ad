"""Scoring models against recordings."""

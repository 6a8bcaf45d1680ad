"""Readers for recordings and tables, and the stored format."""

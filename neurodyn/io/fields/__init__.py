"""Readers of sampled signals: one module per family of formats, and what they share."""

"""Readers of sorted spikes."""

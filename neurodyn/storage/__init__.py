"""Saving and loading data, results and fitted models."""

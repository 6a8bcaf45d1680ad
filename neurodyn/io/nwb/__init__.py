"""Neurodata Without Borders: units, electrical series and interval tables."""

"""Low-dimensional descriptions of Activity."""

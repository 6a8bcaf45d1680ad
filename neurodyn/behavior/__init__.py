"""Models of choices."""

"""The value networks of Bénon et al."""

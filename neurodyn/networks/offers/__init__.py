"""Leaky networks, and the offer tasks of Gu et al."""

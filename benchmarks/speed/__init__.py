"""neurodyn's speed beside its peers'. Run with ``make bench``."""

"""The analyses of Gu et al., on every member of an ensemble of offer networks."""

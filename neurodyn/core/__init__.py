"""The data model and what every other package shares."""

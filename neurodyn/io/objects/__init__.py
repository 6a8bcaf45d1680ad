"""Objects that users already hold, in and out: those of MNE, neo and pandas."""

"""From a Recording to clean, labelled trials."""

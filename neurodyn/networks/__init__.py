"""Tasks, recurrent networks, their training, and probes of them."""

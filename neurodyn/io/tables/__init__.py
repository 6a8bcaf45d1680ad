"""Tables of events, trials and channels, as people save them."""

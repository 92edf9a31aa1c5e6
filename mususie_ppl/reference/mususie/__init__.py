"""muSuSiE's own posterior: the one that IBSS approximates."""

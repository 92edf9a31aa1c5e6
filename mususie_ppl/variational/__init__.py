"""muSuSiE by variational inference: single-effect regression, IBSS and the search over starts."""

"""From matched sets to effects, standard errors, balance and diagnostics. Start with `pipeline`."""

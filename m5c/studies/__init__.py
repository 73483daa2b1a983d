"""The baselines, and the paper's experiments."""

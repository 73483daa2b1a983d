"""Step 2: grow the causal M5 tree on the controls."""

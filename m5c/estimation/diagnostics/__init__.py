"""Step 5: find out how far to trust the answer."""

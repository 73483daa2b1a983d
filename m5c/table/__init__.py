"""Step 1: read a table, check it, and encode it as numbers between 0 and 1."""

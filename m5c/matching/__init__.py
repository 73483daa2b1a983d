"""Step 3: find each treated unit's candidates and let the integer program choose among them."""

"""Step 4: estimate the effect and measure balance."""

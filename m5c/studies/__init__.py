"""Long runs: comparisons with other methods, the paper's experiments, and batches."""

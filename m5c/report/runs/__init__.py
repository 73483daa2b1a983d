"""Many independent runs: their workers, and the store that lets them resume."""

"""Small helpers that every other package uses: errors, limits, threads, paths and the wording of numbers."""

"""The explorer, and what the lessons need."""

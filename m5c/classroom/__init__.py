"""Teaching: the explorer, the static site, homework, and what the lessons import."""

"""The right answer to each exercise, and what each usual mistake would give."""

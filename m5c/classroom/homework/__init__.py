"""Homework: simulated data and a notebook for each student, and the marking of what comes back."""

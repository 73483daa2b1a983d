"""Pieces of HTML for notebooks, widgets and reports."""

"""Lets `python -m m5c` stand for the `m5c` command."""

from m5c.cli import run

run()

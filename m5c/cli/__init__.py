"""The `m5c` command. `program` has its flags and exit statuses, and `commands` does the work."""

from m5c.cli.program import build_parser, main, run

__all__ = ["build_parser", "main", "run"]

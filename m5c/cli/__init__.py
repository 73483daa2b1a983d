"""The `m5c` command. `flags` reads the command line, `commands` does the work, and `program` reports any error."""

from m5c.cli.flags import build_parser
from m5c.cli.program import main, run

__all__ = ["build_parser", "main", "run"]

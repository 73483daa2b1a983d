"""Run the `m5c` command, and turn its errors into messages and exit statuses."""

import gc
import signal
import sys
from collections.abc import Sequence
from typing import Any

from m5c._utils.errors import InputError, RunError
from m5c.cli import commands
from m5c.cli.flags import parse
from m5c.settings import STUDIES

FAILED = 1
BAD_INPUT = 2

# Importing pandas and numba creates a great many objects and no garbage, so the collector is made to wait for this
# many new objects, where it usually waits for 700. In `benchmarks/plumbing.py`, `m5c match` on NHEFS takes 2.0 s with
# this setting and 2.6 s without it.
OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main(argv: Sequence[str] | None = None, *, head_start: bool = False) -> int:
    """Run a command, and return 0 on success, 2 for input that the user can fix, and 1 for any other failure.

    With `head_start`, a report's kernel starts at once, and loads while this process reads and checks the table.
    """
    options = parse(sys.argv[1:] if argv is None else argv)
    command = options.pop("command")
    _escape_unprintable_characters()
    # A request to terminate then tidies up in the same way as Ctrl-C.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if head_start and command == "report":
            _start_kernel_early(options)
        return getattr(commands, command)(**options)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except RunError as error:
        return _fail(str(error), FAILED)
    except KeyboardInterrupt:
        return _fail("Interrupted. Earlier files are whole.", FAILED)
    except MemoryError:
        return _fail("Out of memory.", FAILED)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _escape_unprintable_characters() -> None:
    """Keep a terminal that cannot show λ, or a user's column name, from ending the run with an encoding error."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _start_kernel_early(options: dict[str, Any]) -> None:
    if options.get("data") in STUDIES:
        return  # An experiment's runs come first, and may take hours.
    from m5c.report.launch import picture_format, start_early

    start_early(picture_format(options.get("output", "")))


def _fail(message: str, status: int) -> int:
    print(f"m5c: {message}", file=sys.stderr)
    return status


def run() -> None:
    """Run `main` as the program of this process, and exit with its status."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    status = main(head_start=True)
    # Python would otherwise search every object for garbage as it exits.
    gc.freeze()
    sys.exit(status)

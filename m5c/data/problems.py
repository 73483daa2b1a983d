"""Collect a table's problems, so that one error can list them all and the user can fix them in one pass."""

from collections.abc import Iterator
from contextlib import contextmanager

from m5c._utils.errors import InputError

# A longer list would scroll its first lines off the screen.
MOST_PROBLEMS_LISTED = 20


class Problems:
    """The messages of the checks that have failed so far."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        """Record a problem, unless it is already recorded."""
        if message not in self.messages:
            self.messages.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` that the block raises, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def raise_if_any(self, context: str = "") -> None:
        """Raise one `InputError` that lists every problem. `context` is a closing sentence, if one is needed."""
        if not self.messages:
            return
        if len(self.messages) == 1:
            raise InputError(f"{self.messages[0]} {context}".strip())
        lines = [f"The table has {len(self.messages):,} problems."]
        for number, message in enumerate(self.messages[:MOST_PROBLEMS_LISTED], start=1):
            lines.append(f"{number}. {message}")
        if len(self.messages) > MOST_PROBLEMS_LISTED:
            lines.append(f"The other {len(self.messages) - MOST_PROBLEMS_LISTED:,} are not shown.")
        if context:
            lines.append(context)
        raise InputError("\n".join(lines))

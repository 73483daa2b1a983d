"""Write files whole or not at all, and never over an input."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from m5c._utils.errors import InputError
from m5c._utils.folders import can_write_in, fresh_prefix


def check_target(target: Path, sources: Iterable[Path | None] = ()) -> None:
    """Refuse a path that cannot be written or that is one of the inputs. Call it before any long work."""
    try:
        if target.is_dir():
            raise InputError(f"The output {target} is a folder. Give a file name.")
        for source in sources:
            if source is not None and _is_same_file(target, source):
                raise InputError(f"The output {target} would overwrite {source}. Choose another name.")
        nearest_folder = next(parent for parent in target.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    if not can_write_in(nearest_folder):
        raise InputError(f"Cannot write {target}: {nearest_folder} is not a folder that you may write to.")


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


@contextmanager
def replacing(*targets: Path) -> Iterator[list[Path]]:
    """Yield a draft to write for each target. The drafts replace the targets only if the block ends without error."""
    drafts = [_draft_of(target) for target in targets]
    try:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {targets[0]}: {error.strerror or error}.") from None
    finally:
        for draft in drafts:
            if draft.exists():
                draft.unlink()


def _draft_of(target: Path) -> Path:
    """Return an unused path in the target's own folder, from which a rename is atomic."""
    return target.with_name(f"{fresh_prefix(target.parent)}{secrets.token_hex(6)}.part")


def write_text(target: Path, text: str) -> None:
    """Write a text file in UTF-8. If that fails, an earlier file of the same name stays whole."""
    with replacing(target) as (draft,):
        draft.write_text(text, encoding="utf-8", errors="replace")

"""Write files whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from m5c._utils.errors import InputError
from m5c._utils.folders import fresh_prefix


def check_target(target: Path, sources: Iterable[Path | None] = ()) -> None:
    """Refuse, before any long work, a path that cannot be written or that is one of the inputs."""
    try:
        if target.is_dir():
            raise InputError(f"The output {target} is a folder. Give a file name.")
        for source in filter(None, sources):
            if target.resolve() == source.resolve() or (
                target.exists() and source.exists() and target.samefile(source)
            ):
                raise InputError(f"The output {target} would overwrite {source}. Choose another name.")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {target}: {folder} is not a folder that you may write to.")


@contextmanager
def replacing(*targets: Path) -> Iterator[list[Path]]:
    """Drafts to write to. They replace `targets` only if the block ends well."""
    drafts = [target.with_name(f"{fresh_prefix(target.parent)}{secrets.token_hex(6)}.part") for target in targets]
    try:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {targets[0]}: {error.strerror or error}.") from None
    finally:
        for draft in filter(Path.exists, drafts):
            draft.unlink()


def write_text(target: Path, text: str) -> None:
    with replacing(target) as (draft,):
        draft.write_text(text, encoding="utf-8", errors="replace")

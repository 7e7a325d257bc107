"""Writing files and folders so that they appear whole or not at all."""

import math
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from dasksir.errors import InputError

Content = str | Callable[[Path], None]
"""A file's text, or what writes one that is too large to hold."""
PARTIAL = ".partial"
LONGEST_NUMBER = 12
"""Digits in a file's name; a position on a chromosome has fewer."""


def in_natural_order(name: str) -> str:
    """Numbers are padded to one width, so that chr2 comes before chr10."""
    return re.sub(r"\d+", lambda run: run[0].zfill(LONGEST_NUMBER), name)


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} already exists; remove it or choose another name")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Give a hidden name to write to, and rename it to `path` if the block succeeds."""
    make_folder(path.parent)
    draft = path.with_name(f".{path.name}.{uuid4().hex[:8]}{PARTIAL}")
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        os.replace(draft, path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        remove(draft)


def write_text(path: Path, text: str) -> None:
    with staged(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_file(path: Path, content: Content) -> None:
    if isinstance(content, str):
        write_text(path, content)
    else:
        with staged(path) as draft:
            content(draft)


def plain(value: Any) -> Any:
    """The value, which may be an array or a table, in JSON's types, with null for NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if hasattr(value, "items"):
        return {str(name): plain(item) for name, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else str(value)

"""What the commands share: options from flags, and opening DATA."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import dask

from dasksir.errors import InputError
from dasksir.files import make_folder, refuse_existing
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources
from dasksir.matrix.source import Matrix
from dasksir.model.collection import MODELS_FILE
from dasksir.model.model import MODEL_FILE
from dasksir.pipeline.cluster import granted_cores

T = TypeVar("T")
Flags = dict[str, Any]
log = logging.getLogger("dasksir")


def pick(kind: type[T], flags: Flags) -> T:
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in flags.items() if name in names})


def open_data(flags: Flags, out: Path | None, **known: Any) -> Matrix:
    """Temporary copies go beside the output, where there is room and workers can see them."""
    options = replace(pick(ReadOptions, flags), **known)
    if out is not None:
        make_folder(out.parent)
        options = replace(options, scratch=out.parent)
    matrix = open_sources(flags["data"], options)
    for note in matrix.notes:
        log.info("note: %s", note)
    return matrix


def granted_threads() -> Any:
    return dask.config.set(num_workers=granted_cores())


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        log.warning("warning: %s", message)


def check_output(flags: Flags, data: Iterable[str] = ()) -> None:
    """For a command that applies a model. Even --overwrite replaces none of its inputs."""
    out, model = flags["out"], flags["model"]
    if not flags.get("overwrite") or out.is_dir():
        refuse_existing(out)
    inputs = (model, model / MODEL_FILE, model.parent / MODELS_FILE, *map(Path, data))
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is the model or the data to be scored; choose another --out")

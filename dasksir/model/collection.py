"""The models of a run of all traits, in one zip archive. `RUN/NAME` stands for one of them."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.text.cells import from_cell

MODELS_FILE = "models.zip"


def write_models(path: Path, models: Iterable[tuple[str, str]]) -> None:
    """From each one's name and JSON, which carries its own version."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in models:
            archive.writestr(zipfile.ZipInfo(f"{name}.json"), text, zipfile.ZIP_DEFLATED, 1)


def collected_model(path: Path) -> str | None:
    """The JSON of the model that `path` stands for, or None if it is in no such run."""
    if (path / MODELS_FILE).is_file():
        raise InputError(f"{path} holds several traits; name one, as {path / 'TRAIT'}")
    if path.exists() or not (file := path.parent / MODELS_FILE).is_file():
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.read(f"{from_cell(path.name)}.json").decode()
    except KeyError:
        raise InputError(
            f"{file} has no model {path.name!r}; the column 'model' of traits.tsv lists them"
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{file} is truncated or corrupt ({error})") from error

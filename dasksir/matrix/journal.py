"""Checkpoints: the answers that programs have had, replayed in order when a run starts again."""

from __future__ import annotations

import json
import logging
import zipfile
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dasksir.files import staged
from dasksir.matrix.packed import Calls
from dasksir.matrix.reader import Array

FORMAT_VERSION = 1
log = logging.getLogger("dasksir")


class Journal:
    """One numbered .npz file per pass, with every answer since the pass before.

    Whatever cannot be replayed (damage, another version, another sequence of steps) is dropped
    together with all that follows it, and computed again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.replayed = 0
        self._files = 0
        self._replaying = True
        self._waiting: deque[list[Any]] = deque()
        self._unsaved: list[list[Any]] = []

    def answer(self, step: str, compute: Callable[[], Any]) -> Any:
        if self._replaying and not self._waiting:
            self._load_next()
        if self._replaying and self._waiting[0][0] != step:
            self._files -= 1
            self._stop_replaying()
        if self._replaying:
            self._unsaved.append(self._waiting.popleft())
            answer = self._unsaved[-1][1]
            if not self._waiting:
                self._unsaved.clear()
                self.replayed += 1
            return answer
        self._unsaved.append([step, compute()])
        return self._unsaved[-1][1]

    def save(self) -> None:
        if self._replaying or not self._unsaved:
            return
        arrays: dict[str, Any] = {}
        outline = {"format_version": FORMAT_VERSION, "steps": _outline(self._unsaved, arrays)}
        with staged(self._path(self._files)) as draft, draft.open("wb") as file:
            np.savez(file, outline=np.frombuffer(json.dumps(outline).encode(), np.uint8), **arrays)
        self._files += 1
        self._unsaved.clear()

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:04d}.npz"

    def _load_next(self) -> None:
        path = self._path(self._files)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                outline = json.loads(arrays["outline"].tobytes())
                if outline["format_version"] != FORMAT_VERSION:
                    raise ValueError("another format version")
                self._waiting.extend(_filled(outline["steps"], arrays))
            self._files += 1
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            if path.exists():
                log.warning("cannot use the checkpoint %s (%s); computing it again", path, error)
            self._stop_replaying()

    def _stop_replaying(self) -> None:
        self._replaying = False
        self._waiting.clear()
        for path in sorted(self.folder.glob("[0-9]*.npz"), reverse=True):
            if path.stem.isdecimal() and int(path.stem) >= self._files:
                path.unlink()


def _outline(value: Any, arrays: dict[str, Array]) -> Any:
    """JSON for a nest of containers; its arrays are moved to `arrays` and given by name."""
    if isinstance(value, np.ndarray):
        arrays[name := f"a{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, Calls):
        return {
            "calls": _outline([value.tight().codes, value.shape[0], np.array(value.gap)], arrays)
        }
    if sparse.issparse(value):
        return {"sparse": _outline([value.data, value.indices, value.indptr, value.shape], arrays)}
    if isinstance(value, dict):
        return {"dict": {key: _outline(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_outline(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _filled(outline: Any, arrays: Any) -> Any:
    if isinstance(outline, list):
        return [_filled(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    if "calls" in outline:
        codes, n, gap = _filled(outline["calls"], arrays)
        return Calls(codes, slice(0, n), gap[()])
    if "sparse" in outline:
        *entries, shape = _filled(outline["sparse"], arrays)
        return sparse.csc_array(tuple(entries), shape)
    return {key: _filled(item, arrays) for key, item in outline["dict"].items()}

"""Zarr arrays and groups that name a damaged file, where Zarr fails obscurely or not at all."""

from __future__ import annotations

import json
import math
import re
from collections.abc import AsyncIterator, Iterator
from itertools import product
from typing import Any

import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import WrapperStore

from dasksir.errors import InputError

METADATA = ("zarr.json", ".zarray", ".zgroup")
OPTIONAL_METADATA = (".zattrs", ".zmetadata")
CHUNK_ENTRY = re.compile(r"c|(c\.)?\d+(\.\d+)*")
BLOSC_LENGTH = slice(12, 16)
"""Where a Blosc header gives the length of the whole buffer."""


def damaged(name: str, problem: str) -> InputError:
    return InputError(
        f"{name} is a damaged or half-copied Zarr store: {problem}; copy or make it again"
    )


def _listed(keys: AsyncIterator[str]) -> list[str]:
    async def collect() -> list[str]:
        return [key async for key in keys]

    return sync(collect())


def _joined(path: str, key: str) -> str:
    return f"{path}/{key}" if path else key


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def _content(store: Any, key: str) -> bytes | None:
    found = sync(store.get(key, default_buffer_prototype()))
    return None if found is None else found.to_bytes()


def metadata_error(store: Any, path: str, name: str, error: Exception) -> InputError:
    """Why the node at `path` does not open."""
    keys = [_joined(path, file) for file in METADATA + OPTIONAL_METADATA]
    texts = {key: text for key in keys if (text := _content(store, key)) is not None}
    for key, text in texts.items():
        try:
            json.loads(text)
        except ValueError:
            return damaged(name, f"its file {key} is truncated or corrupt")
    if present := [key for key in keys[: len(METADATA)] if key in texts]:
        return damaged(name, f"its file {present[0]} cannot be used ({first_line(error)})")
    return damaged(name, f"its file {keys[0]} (in Zarr 2, .zarray or .zgroup) is absent")


def holds_parts(store: Any, path: str) -> bool:
    """Whether a folder has chunks, metadata or folders with metadata, as only a Zarr node has."""
    entries = _listed(store.list_dir(path))
    return any(
        entry in METADATA + OPTIONAL_METADATA
        or CHUNK_ENTRY.fullmatch(entry)
        or set(METADATA) & set(_listed(store.list_dir(_joined(path, entry))))
        for entry in entries
    )


def checked_node(node: Any, name: str) -> Any:
    return (CheckedGroup if isinstance(node, zarr.Group) else CheckedArray)(node, name)


def file_beside(array: CheckedArray, file: str) -> bytes:
    key = _joined(array.path, file)
    if (found := _content(array.store, key)) is None:
        raise damaged(array.name, f"its file {key} is absent")
    return found


def group_beside(array: CheckedArray, folder: str) -> CheckedGroup:
    path = _joined(array.path, folder)
    try:
        return CheckedGroup(zarr.open_group(array.store, path=path, mode="r"), array.name)
    except Exception as error:  # Zarr and JSON each have errors of their own
        raise metadata_error(array.store, path, array.name, error) from error


class CheckedGroup:
    def __init__(self, group: Any, name: str) -> None:
        self.group, self.name, self.attrs = group, name, dict(group.attrs)
        self.store, self.path = group.store, group.path
        self._children: dict[str, Any] = {}

    def __contains__(self, key: str) -> bool:
        return self._child(key) is not None

    def __getitem__(self, key: str) -> Any:
        if (child := self._child(key)) is None:
            raise damaged(self.name, f"its folder {_joined(self.path, key)} is absent")
        return child

    def __iter__(self) -> Iterator[str]:
        entries = {*_listed(self.store.list_dir(self.path))} - {*METADATA, *OPTIONAL_METADATA}
        if self.group.metadata.consolidated_metadata is not None:
            entries |= set(self.group.metadata.consolidated_metadata.metadata)
        return (key for key in sorted(entries) if key in self)

    def _child(self, key: str) -> Any:
        if key not in self._children:  # an array lists its chunks only once
            self._children[key] = self._opened(key)
        return self._children[key]

    def _opened(self, key: str) -> Any:
        path = _joined(self.path, key)
        try:
            return checked_node(self.group[key], self.name)
        except Exception as error:  # Zarr and JSON each have errors of their own
            if isinstance(error, KeyError) and not holds_parts(self.store, path):
                return None
            raise metadata_error(self.store, path, self.name, error) from error


class CheckedArray:
    """Zarr reads an absent chunk as the fill value, and leaves out chunks that hold nothing else.

    So absence is damage only where the caller knows better, and says so with `require_whole`.
    """

    def __init__(self, array: Any, name: str) -> None:
        self.name, self.attrs, self.metadata = name, dict(array.attrs), array.metadata
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks
        self.store, self.path = array.store, array.path
        self.file_shape = array.shards or array.chunks
        self._array: Any = None
        self._absent: dict[str, tuple[slice, ...]] = {}

    @property
    def absent(self) -> dict[str, tuple[slice, ...]]:
        """The chunk files that the store lacks, and the part of the array that each stands for."""
        self._open()
        return self._absent

    def require_whole(self, but_for: int = 0) -> CheckedArray:
        """Chunks of up to `but_for` values may be absent."""
        for key, part in self.absent.items():
            if math.prod(side.stop - side.start for side in part) > but_for:
                raise self.absence_error(key)
        return self

    def absence_error(self, key: str) -> InputError:
        count = f" ({len(self.absent)} of this array's are)" if len(self.absent) > 1 else ""
        return damaged(self.name, f"its chunk file {key} is absent{count}")

    def absence_notes(self) -> list[str]:
        note = (
            f"{self.name}: {len(self.absent)} chunk file(s) are absent, such as "
            f"{next(iter(self.absent), '')}, and are read as {self.metadata.fill_value or 0}. Zarr "
            "leaves out chunks that hold nothing else; if these had other values, the store is "
            "damaged or half-copied"
        )
        return [note] if self.absent else []

    def __getitem__(self, selection: Any) -> Any:
        try:
            return self._open()[selection]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec reports damage in a class of its own
            for key, part in self._files(selection):
                self._try(key, part)
            raise InputError(f"cannot read {self.name}: {first_line(error)}") from error

    def _try(self, key: str, part: tuple[slice, ...]) -> None:
        try:
            self._open()[part]
        except (InputError, MemoryError):
            raise
        except PermissionError as error:
            raise InputError(f"cannot open {error.filename}: {error.strerror}") from error
        except Exception as error:
            problem = f"its chunk file {key} is truncated or corrupt ({first_line(error)})"
            raise damaged(self.name, problem) from error

    def _files(self, selection: Any = ()) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The chunk files that a selection of slices touches."""
        given = selection if isinstance(selection, tuple) else (selection,)
        axes = []
        for axis, (length, side) in enumerate(zip(self.shape, self.file_shape, strict=True)):
            is_cut = axis < len(given) and isinstance(given[axis], slice)
            wanted = range(length)[given[axis] if is_cut else slice(None)]
            starts = range(wanted.start - wanted.start % side, wanted.stop, side)
            axes.append([(at // side, slice(at, min(at + side, length))) for at in starts])
        for places in product(*axes):
            key = self.metadata.encode_chunk_key(tuple(index for index, _ in places))
            yield _joined(self.path, key), tuple(part for _, part in places)

    def _open(self) -> Any:
        if self._array is None:
            present = set(_listed(self.store.list_prefix(_joined(self.path, ""))))
            self._absent = {key: part for key, part in self._files() if key not in present}
            guard = _Guard(self.store, self.name, set(self._absent))
            try:
                array = zarr.open_array(
                    guard, path=self.path, mode="r", zarr_format=self.metadata.zarr_format
                )
            except Exception as error:  # a consolidated copy of the metadata has served so far
                raise metadata_error(self.store, self.path, self.name, error) from error
            codecs = [type(codec).__name__ for codec in array.compressors]
            guard.holds_blosc = not array.shards and "Blosc" in "".join(codecs[-1:])
            self._array = array
        return self._array


class _Guard(WrapperStore):
    """Refuses a chunk that vanishes, and a short Blosc buffer, whose decoder reads past its end."""

    def __init__(self, store: Any, name: str, never_there: set[str]) -> None:
        super().__init__(store)
        self.name, self.never_there, self.holds_blosc = name, never_there, False

    def _with_store(self, store: Any) -> _Guard:
        return _Guard(store, self.name, self.never_there)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if key in self.never_there or key.endswith(METADATA + OPTIONAL_METADATA):
            return value
        if value is None:
            raise damaged(self.name, f"its chunk file {key} is absent")
        if self.holds_blosc:
            header = value.as_numpy_array()[BLOSC_LENGTH].tobytes()
            if len(value) < max(BLOSC_LENGTH.stop, int.from_bytes(header, "little")):
                raise damaged(self.name, f"its chunk file {key} is truncated or corrupt")
        return value


def whole_labels(array: CheckedArray) -> Any:
    """IDs or positions, which no writer leaves out: one may equal the fill value, but not two."""
    return array.require_whole(but_for=1)[...]

"""Where compiled kernels are kept, so that many nodes can share the folder.

Numba's own cache numbers its files in an index, and two processes that write at once can give one
number to different kernels. Here a file is named by all that it depends on, and is never changed.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from dasksir.errors import InputError
from dasksir.files import staged

CHECKSUM_BYTES = hashlib.sha256().digest_size
OTHERS_MAY_WRITE = 0o022
COMPILED = b"@kernel", b"@helper", b"@intrinsic"


@cache
def cache_folder() -> Path | None:
    """The first that is usable. Its files are run, so one that others can write to is not."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR)
    user = os.getuid() if hasattr(os, "getuid") else None
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in (Path(own, "dasksir"), Path(tempfile.gettempdir(), f"dasksir-kernels-{user}")):
        with suppress(OSError):
            if folder.is_absolute() and _is_usable(folder, user):
                return folder
    return None


def _is_usable(folder: Path, user: int | None) -> bool:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    is_own = folder.lstat().st_uid == folder.stat().st_uid == user
    is_private = is_own and not folder.stat().st_mode & OTHERS_MAY_WRITE
    return (user is None or is_private) and os.access(folder, os.W_OK)


@cache
def _source_digest() -> str:
    """A digest of every file with compiled code, as a kernel takes in helpers from other files."""
    sources = (file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = b"".join(text for text in sources if any(mark in text for mark in COMPILED))
    return hashlib.sha256(compiled).hexdigest()


class KernelCache(NullCache):
    """What cannot be read or written is only compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        facts = signature, codegen.magic_tuple(), numba.__version__, sys.version, _source_digest()
        digest, folder = hashlib.sha256(str(facts).encode()).hexdigest()[:32], cache_folder()
        return folder and folder / f"{self._name}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(OSError):
            if path := self._path(signature, context.codegen()):
                content = path.read_bytes()
                checksum, code = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path and not compiled.library.has_dynamic_globals:
            code = dumps(compiled._reduce())
            with suppress(OSError, InputError), staged(path) as draft:
                draft.write_bytes(hashlib.sha256(code).digest() + code)

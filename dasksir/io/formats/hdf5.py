"""Opening HDF5 files, with the compressors that h5py lacks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dasksir.errors import InputError, import_extra

HDF5_MARK = b"\x89HDF"
LACKS_FILTER = re.compile(r"plugin|can't open directory|not registered")
"""What HDF5 says when it looks in vain for a compressor."""


def _opened(h5py: Any, path: Path) -> Any:
    """Without a lock, which shared disks may lack; but as before if this process has it open."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


@contextmanager
def hdf5_file(path: Path) -> Iterator[Any]:
    """The root group. Failures to read from it become `InputError`."""
    h5py = import_extra("h5py", "anndata")
    try:
        import_extra("hdf5plugin", "anndata")  # registers Zstandard, Blosc, LZ4 and others
        remedy = "save it anew with gzip"
    except InputError as absence:
        remedy = str(absence)
    try:
        with _opened(h5py, path) as root:
            yield root
    except InputError:
        raise
    except (KeyError, OSError, RuntimeError, ValueError) as error:
        if LACKS_FILTER.search(str(error)):
            raise InputError(f"{path} uses a compressor that HDF5 lacks; {remedy}") from error
        raise InputError(f"{path} is truncated or corrupt ({error})") from error

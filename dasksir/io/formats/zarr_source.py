"""Any Zarr store, on disk or on S3: which kind it is."""

from __future__ import annotations

import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, ObjectStore, ZipStore

from dasksir.errors import InputError, choices, import_extra
from dasksir.io.formats.annotated import open_anndata_zarr
from dasksir.io.formats.store import MARKER, open_store
from dasksir.io.formats.vcf_zarr import is_vcf_zarr, open_vcf_zarr
from dasksir.io.formats.zarr_nodes import (
    CheckedArray,
    CheckedGroup,
    checked_node,
    damaged,
    first_line,
    holds_parts,
    metadata_error,
)
from dasksir.io.options import ReadOptions
from dasksir.matrix.arrays import checked
from dasksir.matrix.source import Matrix
from dasksir.matrix.zarr_reader import zarr_matrix


def s3_store(url: str) -> Any:
    """Credentials, region and endpoint come from the usual AWS_ environment variables."""
    if not url.startswith("s3://"):
        raise InputError(f"{url}: of remote stores, only s3:// is supported")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    settings: dict[str, Any] = {"endpoint": endpoint} if endpoint else {}
    if endpoint and endpoint.startswith("http://"):
        settings["client_options"] = {"allow_http": True}
    no_lookup = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
    if no_lookup and not {"AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE"} & os.environ.keys():
        settings["skip_signature"] = True  # obstore itself would ask the metadata service
    return import_extra("obstore.store", "s3").S3Store.from_url(url.rstrip("/"), **settings)


def open_node(name: str) -> CheckedArray | CheckedGroup:
    store = _store(name)
    try:
        return checked_node(zarr.open(store, mode="r"), name)
    except Exception as error:  # Zarr, JSON and the object store each have errors of their own
        problem = InputError(f"cannot open {name} as a Zarr store: {first_line(error)}")
        with suppress(Exception):  # what cannot even be listed is best told by the first error
            if holds_parts(store, ""):
                problem = metadata_error(store, "", name, error)
        raise problem from error


def _store(name: str) -> Any:
    if "://" in name:
        return ObjectStore(s3_store(name), read_only=True)
    path = Path(name).resolve()
    if path.is_dir():
        return LocalStore(path, read_only=True)
    if not zipfile.is_zipfile(path):
        raise damaged(name, "it is not a whole zip archive")
    return ZipStore(path)


def open_zarr(name: str, options: ReadOptions) -> Matrix:
    node = open_node(name)
    if isinstance(node, CheckedGroup):
        if is_vcf_zarr(node):
            return open_vcf_zarr(node, name, options)
        if node.attrs.get("encoding-type") == "anndata" or ("obs" in node and "var" in node):
            return open_anndata_zarr(node, name, options)
        array = _chosen_array(node, options.layer)
    else:
        options.refuse_layer(name)
        array = node
    if MARKER in array.attrs:
        return open_store(array, name)
    matrix = zarr_matrix(checked(array, name), name)
    matrix.notes += array.absence_notes()
    return matrix


def _chosen_array(group: CheckedGroup, layer: str | None) -> CheckedArray:
    arrays = [key for key in group if len(getattr(group[key], "shape", ())) == 2]
    key = layer or (arrays[0] if len(arrays) == 1 else "X")
    if key not in arrays:
        listed = choices(arrays) or "none"
        raise InputError(f"{group.name}: choose a 2-D array with --layer; it has {listed}")
    return group[key]

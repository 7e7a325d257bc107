"""The TLS keys of one run. A Dask scheduler runs any code sent by whoever can join it."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dasksir.errors import InputError

CLOCK_SKEW = timedelta(days=1)
"""`Security.temporary` starts at this second, so a node whose clock is behind would refuse it."""
LIFETIME = timedelta(days=365)
"""Longer than any run."""


@contextmanager
def temporary_keys(parent: Path | None) -> Iterator[tuple[str, str]]:
    """The paths of a new certificate and its key, in a private folder that is removed after."""
    try:
        holder = TemporaryDirectory(prefix=".dasksir-keys-", dir=parent and parent.absolute())
    except OSError as error:
        place = parent or "TMPDIR"
        raise InputError(f"cannot keep the cluster's keys in {place}: {error.strerror}") from error
    with holder as folder:
        if os.name == "posix" and os.stat(folder).st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise InputError(
                f"{Path(folder).parent} cannot keep the cluster's keys from other users; name "
                "another folder in TMPDIR, or for a queue in shared_temp_directory of [jobqueue]"
            )
        certificate, key = Path(folder, "certificate.pem"), Path(folder, "key.pem")
        for path, content in zip((certificate, key), _self_signed(), strict=True):
            path.touch(mode=0o600)
            path.write_bytes(content)
        yield str(certificate), str(key)


def security(certificate: str, key: str) -> Any:
    """Every member shows this certificate, and accepts no other."""
    from distributed import Security

    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return Security(require_encryption=True, **files)


def _self_signed() -> tuple[bytes, bytes]:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=dasksir")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - CLOCK_SKEW,
        not_valid_after=now + LIFETIME,
    ).sign(key, hashes.SHA256())
    return (
        certificate.public_bytes(Encoding.PEM),
        key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
    )

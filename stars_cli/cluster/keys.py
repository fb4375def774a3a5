"""TLS keys for one run. Whoever can reach an open Dask scheduler runs code as its owner."""

import datetime
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stars_cli.runs.store.files import write_error
from stars_cli.signals import finally_or_on_signal, signals_held

_PREFIX = ".gstars-keys-"
_ABANDONED_AFTER_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Keys:
    folder: Path

    @property
    def certificate(self) -> str:
        return str(self.folder / "certificate.pem")

    @property
    def key(self) -> str:
        return str(self.folder / "key.pem")

    @property
    def worker_arguments(self) -> list[str]:
        return ["--tls-ca-file", self.certificate, "--tls-cert", self.certificate, "--tls-key", self.key]

    def security(self) -> Any:
        from distributed.security import Security

        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_cert": self.certificate for role in roles}
        files |= {f"tls_{role}_key": self.key for role in roles}
        return Security(require_encryption=True, tls_ca_file=self.certificate, **files)

    def mark_in_use(self) -> None:
        with suppress(OSError):
            os.utime(self.folder)


@contextmanager
def temporary_keys(parent: Path) -> Iterator[Keys]:
    """In a folder that only this user can enter, and that is removed however the run ends."""
    _remove_abandoned(parent)
    with ExitStack() as stack:
        try:
            with signals_held():
                keys = Keys(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent)))
                stack.enter_context(finally_or_on_signal(lambda: shutil.rmtree(keys.folder, True)))
            for path, content in zip((keys.certificate, keys.key), _self_signed(), strict=True):
                with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                    file.write(content)
        except OSError as error:
            raise write_error(parent, error) from error
        yield keys


def _remove_abandoned(parent: Path) -> None:
    """Those of runs that were killed outright. They open nothing once their scheduler is gone."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(folder)


def _self_signed() -> tuple[bytes, bytes]:
    """Dask's own temporary certificate starts now, so a node whose clock is behind would refuse it."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gstars")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=1),
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), private

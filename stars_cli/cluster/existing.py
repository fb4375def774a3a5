"""A Dask cluster that someone else started, and will stop."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Security
from distributed.utils import silence_logging_cmgr

from stars_cli.cluster.dask_tasks import OnClient, Supervisor
from stars_cli.errors import GstarsError, InputError
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.spec.cluster import ClusterSpec

_SECONDS_BETWEEN_LOOKS = 30


@contextmanager
def existing_executor(cluster: ClusterSpec, progress: Progress) -> Iterator[Executor]:
    address = cluster.address or _address_in_file(cluster)
    with silence_logging_cmgr(logging.CRITICAL), _connect(address, cluster) as client:
        if not client.scheduler.address.startswith(("tls:", "wss:", "inproc:")):
            progress.warn(f"{address} has no TLS: anyone who can reach it can run code as its owner.")
        progress.note(f"Connected to {address}")
        yield OnClient(client, _Waiting(client, progress))


def _address_in_file(cluster: ClusterSpec) -> str:
    """Read here, since Dask would wait for ever for a file that is not there."""
    try:
        return str(
            json.loads(cluster.scheduler_file.read_bytes() if cluster.scheduler_file else b"")["address"]
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = getattr(error, "strerror", "it holds no scheduler's address")
        raise InputError(
            f"cluster.scheduler_file: cannot use {cluster.scheduler_file}: {reason}. Give the file that "
            "`dask scheduler --scheduler-file` writes, once the scheduler is running."
        ) from error


def _connect(address: str, cluster: ClusterSpec) -> Any:
    files = {"ca_file": cluster.tls_ca_file, "client_cert": cluster.tls_cert, "client_key": cluster.tls_key}
    for path in filter(None, files.values()):
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check cluster.tls_ca_file, tls_cert and tls_key.")
    # Where the spec names no keys, those of Dask's own configuration apply.
    security = Security(**{f"tls_{name}": str(path) for name, path in files.items() if path})
    try:
        return Client(address, security=security, set_as_default=False)
    except Exception as error:  # Dask raises many kinds, from the address, the keys and the network
        raise GstarsError(
            f"Cannot connect to the Dask scheduler at {address}: {error.__cause__ or error}. Check that "
            "it is running and, if it uses TLS, cluster.tls_ca_file, tls_cert and tls_key."
        ) from error


class _Waiting(Supervisor):
    def __init__(self, client: Any, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._next_look = 0.0

    def check(self, unfinished: int) -> None:
        if time.monotonic() > self._next_look and self._client.status == "running":
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            if not self._client.scheduler_info().get("workers"):
                self._progress.note("The cluster has no workers; waiting for one.")

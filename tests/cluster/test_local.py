"""The local cluster's processes, and a cluster that exists already."""

import os
import re
import shutil
import signal
import stat

import psutil
import pytest
from cluster_support import (
    TOY_SPEC,
    TOYS,
    Gate,
    answer,
    answer_of,
    has_ended,
    started,
    status,
    wait_for,
    write_spec,
)
from distributed import Client
from support import ROOT, gstars

from stars_cli.cluster.scheduler import LOOPBACK, own_scheduler, temporary_keys
from stars_cli.jit import disk_cache
from stars_cli.progress import Progress


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return answer_of(tmp_path_factory.mktemp("threads"), cluster={"workers": 1})


def listening(pid):
    return [found.laddr for found in psutil.Process(pid).net_connections() if found.status == "LISTEN"]


def test_threads_and_processes_together_give_the_same_answer(tmp_path, expected):
    assert answer_of(tmp_path, cluster={"workers": 9}) == expected


def test_a_killed_process_is_replaced_and_none_outlives_the_run(tmp_path):
    gate, scratch = Gate(tmp_path), tmp_path / "tmp"
    scratch.mkdir()
    spec = write_spec(tmp_path, **TOY_SPEC, cluster={"workers": 1})
    with started(tmp_path / "log", "run", spec, env={**gate.env, "TMPDIR": str(scratch)}) as run:
        (first,) = run.until(gate.held)
        (key,) = scratch.glob(".gstars-keys-*/key.pem")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key.parent, key)] == [0o700, 0o600]
        # One port each, which is Dask's own: there is no web server.
        assert [address.ip for pid in (run.pid, first) for address in listening(pid)] == [LOOPBACK] * 2
        os.kill(first, signal.SIGKILL)
        run.until(lambda: len(gate.held()) == 2)
        run.send_signal(signal.SIGINT)
        run.ends_with(130)
    assert all(map(has_ended, gate.held()))
    assert not key.parent.exists()


def test_workers_end_when_the_driver_is_killed(tmp_path):
    gate, spec = Gate(tmp_path), write_spec(tmp_path, **TOY_SPEC, cluster={"workers": 1})
    with started(tmp_path / "log", "run", spec, env={**gate.env, "TMPDIR": str(tmp_path)}) as run:
        (worker,) = run.until(gate.held)
        run.kill()
    gate.open()
    wait_for(lambda: has_ended(worker))


@pytest.mark.parametrize(
    ("fault", "words"),
    [("raise", "UnsendableError: the toy broke"), ("memory", "Memory ran out"), ("crash", "signal: Killed")],
)
def test_a_workers_fault_is_shown_with_its_subsample_and_lambda(tmp_path, fault, words):
    spec = write_spec(tmp_path, **TOY_SPEC, cluster={"workers": 1})
    error = gstars("run", spec, status=1, env={**TOYS, "TOY_FAULT": fault}).stderr.partition("Error: ")[2]
    assert re.match(r"The fit of subsample \d at λ = 0\.\d+", error) and words in error
    assert status(tmp_path / "results")["failed"] >= 1


def test_an_existing_cluster_takes_only_clients_with_its_keys(tmp_path, expected):
    with temporary_keys(tmp_path) as keys, temporary_keys(tmp_path) as others:
        secured = {"protocol": "tls", "host": LOOPBACK, "security": keys.security()}
        with own_scheduler(secured, None, Progress(), threads=1) as owner:
            address = owner.scheduler.address
            (tmp_path / "scheduler.json").write_text(f'{{"address": "{address}"}}')
            cluster = {
                "type": "existing",
                "scheduler_file": "scheduler.json",
                "tls_ca_file": keys.certificate,
            }
            stranger = write_spec(
                tmp_path, cluster={**cluster, "tls_cert": others.certificate, "tls_key": others.key}
            )
            impatient = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
            assert "Cannot connect" in gstars("run", stranger, status=1, env=impatient).stderr
            with pytest.raises(OSError):
                Client(address.replace("tls:", "tcp:"), timeout=1, set_as_default=False)
            assert (
                answer_of(tmp_path, cluster={**cluster, "tls_cert": keys.certificate, "tls_key": keys.key})
                == expected
            )
            assert owner.submit(abs, -1).result() == 1  # it is left running


def test_a_missing_scheduler_file_is_not_waited_for(tmp_path):
    spec = write_spec(tmp_path, cluster={"type": "existing", "scheduler_file": "absent.json"})
    assert "absent.json: No such file" in gstars("run", spec, status=2).stderr


def test_a_read_only_install_with_no_home(tmp_path, expected):
    """A file stands wherever a cache folder would go, since permissions do not stop root."""
    install = shutil.copytree(
        ROOT / "stars_cli", tmp_path / "site" / "stars_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    # One kernel is left to compile and to save.
    kept = tmp_path / "tmp" / f"gstars-kernels-{os.getuid()}"
    shutil.copytree(
        disk_cache.writable_folder(), kept, ignore=shutil.ignore_patterns("centred_ranks*", "*.unfinished")
    )
    kept.chmod(0o700)
    before = set(install.rglob("*"))
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(tmp_path / "home"))
    env = {**homes, "PYTHONPATH": str(install.parent), "TMPDIR": str(tmp_path / "tmp"), "NUMBA_CACHE_DIR": ""}
    gstars("run", write_spec(tmp_path), env=env, cwd=tmp_path)
    assert answer(tmp_path / "results") == expected
    assert set(install.rglob("*")) == before
    assert list(kept.glob("centred_ranks*.kernel"))

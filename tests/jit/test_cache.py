"""The cache of compiled kernels, on a toy package whose one kernel calls another in a second file."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import pytest

import stars_cli
from stars_cli.jit import cache as kernel_cache
from stars_cli.jit import compiler, disk_cache, kernels

HEAD = "from stars_cli.jit.kernels import inner_kernel, kernel\n"
INNER = HEAD + "@inner_kernel\ndef step(x):\n    return x + {}\n"
OUTER = HEAD + "from toy_kernels.inner import step\n@kernel\ndef twice(x):\n    return step(step(x))\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "first" / "toy_kernels"
    folder.mkdir(parents=True)
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER, "unrelated": ""}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return folder


def call_afresh():
    """The kernel's answer after a new import, and whether it came from the cache."""
    for name in [name for name in sys.modules if name.startswith("toy_kernels")]:
        del sys.modules[name]
    kernel_cache._source.cache_clear()
    kernel_cache._digest_of_sources.cache_clear()
    disk_cache._remove_unused.cache_clear()
    assert not kernels.obstacle_to_caching()
    twice = importlib.import_module("toy_kernels.outer").twice
    with patch.object(compiler, "machine_code", wraps=compiler.machine_code) as compiling:
        return twice(0), not compiling.called


def saved(tmp_path):
    return sorted((tmp_path / "cache").rglob("*.*"))


def test_a_change_in_a_called_kernel_takes_effect(package):
    assert call_afresh() == (2, False)
    (package / "inner.py").write_text(INNER.format(5))
    assert call_afresh() == (10, False)
    assert call_afresh() == (10, True)


def test_an_untested_numba_compiles_in_its_usual_way_and_is_cached(package, monkeypatch):
    monkeypatch.setattr(compiler, "_SHORTCUTS_TESTED_ON", [])
    assert [call_afresh(), call_afresh()] == [(2, False), (2, True)]


def test_neither_the_place_nor_an_unrelated_file_matters(package, tmp_path, monkeypatch):
    call_afresh()
    moved = shutil.move(package.parent, tmp_path / "second")
    Path(moved, "toy_kernels", "unrelated.py").write_text("changed = True")
    monkeypatch.syspath_prepend(moved)
    assert call_afresh() == (2, True)


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:300], lambda old: old[:300] + b"\xff\0" * 8 + old[316:]]
)
def test_a_damaged_file_is_replaced(package, tmp_path, damage):
    call_afresh()
    for path in saved(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    assert call_afresh() == (2, False)
    assert call_afresh() == (2, True)


def test_a_full_disk_costs_only_time(package, tmp_path, monkeypatch):
    def fill_up(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert call_afresh() == (2, False)
    assert saved(tmp_path) == []


def test_a_cache_that_cannot_be_made_gives_way_to_a_private_one(package, tmp_path):
    (tmp_path / "cache").write_text("a file")
    call_afresh()
    assert call_afresh() == (2, True)
    (tmp_path / f"gstars-kernels-{os.getuid()}").chmod(0o777)
    assert call_afresh() == (2, False)


def test_kernels_unused_for_long_are_removed(package, tmp_path):
    def with_step(step):
        (package / "inner.py").write_text(INNER.format(step))
        return call_afresh()[1]

    assert not any([with_step(1), with_step(2)])
    for path in saved(tmp_path):
        os.utime(path, (time.time() - 40 * 86_400,) * 2)
    assert [with_step(step) for step in (1, 3, 1, 2)] == [True, False, True, False]


def test_processors_and_bounds_checks_share_no_file(package, tmp_path):
    """So savers cannot mix up their code, whatever the order in which they write."""
    call_afresh()
    before = {path: path.read_bytes() for path in saved(tmp_path)}
    checked = "0" if os.environ.get("NUMBA_BOUNDSCHECK") == "1" else "1"
    changes = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "-avx"}, {"NUMBA_BOUNDSCHECK": checked}
    for change in changes:
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **change}
        code = "from toy_kernels.outer import twice; assert twice(0) == 2"
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert len(saved(tmp_path)) == 3 * len(before)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_kernel_that_another_process_is_compiling_is_waited_for(package):
    code = "from toy_kernels.outer import twice; twice(0)"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    other = subprocess.Popen([sys.executable, "-c", code], env=environment)
    with other, kernel_cache.waiting_while(lambda: other.poll() is None):
        assert call_afresh() == (2, True)
        assert sys.modules["toy_kernels.outer"].twice(0.5) == 2.5  # which never comes


def test_compiling_ahead_says_so_if_nothing_can_be_kept(package, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(stars_cli.GstarsError, match="NUMBA_CACHE_DIR"):
        stars_cli.compile_kernels()

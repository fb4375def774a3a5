"""plan, work, status and reduce."""

import json
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from cluster_support import TOY_SPEC, TOYS, Gate, has_ended, started, status, task_files, wait_for, write_spec
from comparing_support import arms, compared, comparison_spec
from support import gstars

import stars_cli


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    # The steps use local cores, whatever the type.
    spec = write_spec(tmp_path_factory.mktemp("planned"), cluster={"type": "lsf", "workers": 5})
    return spec.parent / "results", json.loads(gstars("plan", spec, "--json").stdout)


@pytest.fixture
def folder(planned, tmp_path):
    return shutil.copytree(planned[0], tmp_path / "results")


def test_the_steps_do_what_plan_foretold(planned, folder):
    forecast, before = planned[1], json.loads(gstars("status", folder, "--json").stdout)
    assert (before["state"], before["pending"], forecast["pending"]) == ("fitting", 18, 18)
    assert before["done"] == len(task_files(folder)) == forecast["tasks"] - 18
    gstars("work", folder)
    assert len(task_files(folder)) == forecast["tasks"]
    assert status(folder)["next_command"] == f"gstars reduce {folder}"
    summary = json.loads(gstars("reduce", folder, "--json").stdout)
    assert summary["fits"] == forecast["fits"] + 3
    assert 0.5 < forecast["disk_bytes"] / sum(path.stat().st_size for path in folder.rglob("*")) < 2
    assert gstars("status", folder).stdout.startswith("The run is finished.\nTasks: ")

    # Fits that only the new setting needs are no reason to refuse.
    fitted = len(task_files(folder))
    looser = json.loads(gstars("reduce", folder, "--set", "selection.beta=0.25", "--json").stdout)
    assert looser["lambda_beta"] < summary["lambda_beta"] and len(task_files(folder)) > fitted


def test_a_missing_pilot_stops_reduce_and_work_makes_it_again(folder):
    min((folder / "tasks").iterdir()).unlink()
    before = task_files(folder)
    assert "lacks 1 pilot task" in gstars("reduce", folder, status=3).stderr
    assert task_files(folder) == before
    gstars("work", folder, "--shard", "50/50")
    assert len(task_files(folder)) == len(before) + 1


@pytest.mark.parametrize("shard", ["0/4", "5/4", "3", "/4", "1/0"])
def test_a_bad_shard_is_explained(tmp_path, shard):
    assert "I from 1 to M" in gstars("work", tmp_path, "--shard", shard, status=2).stderr


def test_plan_times_fits_itself_where_there_is_no_pilot(tmp_path):
    text = gstars("plan", write_spec(tmp_path, selection={"criterion": "cv"})).stdout
    assert "40 to do, of 40 with 1,000 fits" in text
    assert all(word in text for word in ("core-hours", "Memory", "Disk"))


def test_failures_are_listed_until_they_are_mended(tmp_path):
    folder = tmp_path / "results"
    gstars("plan", write_spec(tmp_path, **TOY_SPEC), env=TOYS)
    error = gstars("work", folder, "--shard", "1/2", status=1, env={**TOYS, "TOY_FAULT": "raise"}).stderr
    assert "3 tasks failed" in error
    found = status(folder)
    assert (found["pending"], found["failed"]) == (3, 3)
    assert found["failures"][0]["error"].startswith("The fit of subsample 2 at λ = 0.")
    assert any("toy_estimators.py" in line for line in found["failures"][0]["traceback"])
    assert "the toy broke" in gstars("reduce", folder, status=3).stderr
    gstars("work", folder, "--workers", "1", env=TOYS)
    assert (status(folder)["state"], list((folder / "failures").iterdir())) == ("fitted", [])


def test_ctrl_c_stops_a_shard_in_mid_fit_and_quietly(tmp_path):
    gate = Gate(tmp_path)
    gstars("plan", write_spec(tmp_path, **TOY_SPEC), env=TOYS)
    with started(tmp_path / "log", "work", tmp_path / "results", "--workers=1", env=gate.env) as work:
        work.until(gate.held)
        helpers = psutil.Process(work.pid).children()
        work.send_signal(signal.SIGINT)
        work.ends_with(130)
    wait_for(lambda: all(has_ended(helper.pid) for helper in helpers))
    assert work.said().endswith("the same command resumes.\n")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stars_cli", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and "submit" in done.stdout
    assert not imported & {"numpy", "numba", "dask", "distributed", "h5py", "pydantic"}


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_shards_do_all_the_tasks_of_a_comparison_once(tmp_path):
    table = arms()
    table.loc[:119, "arm"] = "sham"
    spec, folder = comparison_spec(table, tmp_path), tmp_path / "in-steps"
    expected = stars_cli.plan(spec, output=folder, workers=1, compare=True)
    before = stars_cli.status(folder)
    assert (before.state, before.command, before.pending) == ("fitting", "compare", expected.pending)
    pending = [before.pending]
    for shard in ("3/3", "1/3", "2/3"):
        stars_cli.work(folder, shard, workers=1)
        pending.append(stars_cli.status(folder).pending)
    assert pending[0] > pending[1] > pending[2] > pending[3] == 0
    assert stars_cli.status(folder).state == "fitted"

    def files():
        return {
            path: path.stat().st_mtime_ns for path in folder.rglob("tasks/*.h5") if "halves" not in path.parts
        }

    made, found = files(), stars_cli.compare(spec, output=folder, workers=1)
    assert files() == made and len(made) == expected.tasks
    assert found.differences().equals(compared(table, tmp_path).differences())
    assert "The comparison is finished" in str(stars_cli.status(folder))

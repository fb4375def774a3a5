"""Against a real SLURM, and its qsub: see scripts/slurm-sandbox."""

import json
import os
import re
import shutil
import signal
import ssl
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from cluster_support import AWKWARD, TOY_SPEC, Gate, answer, answer_of, started, wait_for, write_spec
from comparing_support import arms, compared, comparison_spec
from distributed import Client, Security
from support import ROOT, gstars

import stars_cli
from stars_cli.cluster import supervision
from stars_cli.cluster.scheduler import Keys, temporary_keys

pytestmark = pytest.mark.slurm
ON_PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
SLURM = {"type": "slurm", "workers": 1, "interface": "lo"}


def call(*command, cwd=None, env=None):
    environment = {**os.environ, **ON_PATH, **(env or {})}
    return subprocess.check_output(
        list(map(str, command)), text=True, timeout=240, cwd=cwd, env=environment
    ).strip()


def jobs_in(folder, states="PENDING,RUNNING,COMPLETING"):
    """The states of the jobs that were submitted from within this folder, by id."""
    rows = (
        line.split("|", 2)
        for line in call("squeue", "-h", f"--states={states}", "--format=%i|%T|%Z").splitlines()
    )
    return {job: state for job, state, where in rows if Path(where).is_relative_to(folder)}


def processes_naming(folder):
    commands = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
    return [command for command in commands if any(word.startswith(f"{folder}/") for word in command)]


def wait_until_idle(folder):
    wait_for(lambda: not jobs_in(folder), pause=0.3)


@pytest.fixture(scope="module", autouse=True)
def sandbox():
    conf = Path(os.environ.get("SLURM_CONF", os.devnull))
    is_sandbox = conf.is_file() and "ClusterName=sandbox" in conf.read_text()
    if not is_sandbox or subprocess.run(["scontrol", "ping"], capture_output=True).returncode:
        stop = pytest.fail if os.environ.get("GSTARS_REQUIRE_SLURM") == "1" else pytest.skip
        stop("SLURM_CONF does not point at a running scripts/slurm-sandbox")


@pytest.fixture(autouse=True)
def cancel_leftovers(sandbox, tmp_path):
    yield
    if left := jobs_in(tmp_path):
        call("scancel", *left)


@pytest.fixture(scope="module")
def expected(sandbox, tmp_path_factory):
    return answer_of(tmp_path_factory.mktemp("local"))


@pytest.fixture(scope="module")
def expected_of_toy(sandbox, tmp_path_factory):
    return answer_of(tmp_path_factory.mktemp("toy"), **TOY_SPEC)


@pytest.mark.parametrize(
    ("system", "name", "cores"), [("slurm", AWKWARD + "%j", 1), ("pbs", AWKWARD, 2)], ids=["slurm", "pbs"]
)
def test_workers_give_the_local_answer(tmp_path, expected, system, name, cores):
    folder = tmp_path / name
    settings = ["cluster.interface=lo", f"cluster.cores={cores}", f"cluster.options.processes={cores}"]
    gstars(
        "run",
        ROOT / "configs" / f"{system}.yaml",
        "--output",
        folder,
        *(f"--set={s}" for s in settings),
        cwd=tmp_path,
    )
    assert answer(folder) == expected
    assert len(jobs_in(tmp_path, "all")) == 2
    assert not jobs_in(tmp_path, "PENDING,RUNNING")
    wait_for(lambda: not processes_naming(tmp_path), pause=0.3)
    assert not [*tmp_path.rglob("*.pem"), *tmp_path.rglob("injected")]


@pytest.mark.parametrize("system", ["slurm", "pbs"])
def test_submit_gives_the_local_answer(tmp_path, expected, system):
    folder = tmp_path / AWKWARD
    options = ["--output", folder, "--workers", 2, "--set", f"cluster.type={system}", "--json"]
    ids = json.loads(gstars("submit", ROOT / "configs" / "array.yaml", *options, cwd=tmp_path).stdout)
    assert list(ids) == ["plan", "work", "reduce"]
    assert "0 failed" in gstars("status", folder).stdout  # even before there is a plan
    wait_until_idle(tmp_path)
    assert answer(folder) == expected
    assert list(jobs_in(tmp_path, "all").values()) == ["COMPLETED"] * 4
    assert all("9 tasks" in next(folder.glob(f"logs/work-*-{shard}.log")).read_text() for shard in (1, 2))
    assert not list(tmp_path.rglob("injected"))


@pytest.mark.parametrize("script", ["driver.sbatch", "node.sbatch", "driver.pbs", "array.sbatch"])
def test_the_shipped_scripts_give_the_local_answer(tmp_path, expected, script):
    folder, path, configs = tmp_path / AWKWARD, ROOT / "slurm" / script, ROOT / "configs"
    if script == "driver.pbs":
        spec = write_spec(tmp_path, cluster={**SLURM, "type": "pbs"})
        (tmp_path / script).write_text(path.read_text())  # SLURM's qsub does not quote the script's path
        call("qsub", script, cwd=tmp_path, env={"SPEC": str(spec), "OUTPUT": str(folder)})
    elif script == "array.sbatch":
        # The commands at its top, with sbatch naming the cluster as it does where there are several.
        recipe = "\n".join(re.findall(r"^#   (.*)", path.read_text(), re.MULTILINE))
        recipe = recipe.replace("DIR", '"$DIR"').replace("1-20", "1-2")
        (tmp_path / "slurm").symlink_to(path.parent)
        (tmp_path / "configs").symlink_to(configs)
        naming = 'sbatch() { id=$(command sbatch "$@") && echo "$id;sandbox"; }'
        call("bash", "-ec", f"{naming}\n{recipe}", cwd=tmp_path, env={"DIR": str(folder)})
    else:
        call(
            "sbatch",
            path,
            configs / "slurm.yaml",
            "--output",
            folder,
            "--set=cluster.interface=lo",
            cwd=tmp_path,
        )
    wait_until_idle(tmp_path)
    assert answer(folder) == expected


def test_a_cancelled_worker_is_replaced_and_strangers_are_refused(tmp_path, expected_of_toy):
    gate, spec = Gate(tmp_path), write_spec(tmp_path, **TOY_SPEC, cluster=SLURM)
    with started(tmp_path / "log", "run", spec, env=gate.env) as run:
        ((pid, job),) = run.until(gate.held).items()
        for process in map(psutil.Process, (run.pid, pid)):  # Dask's own port, and no web server
            assert [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"] == ["127.0.0.1"]
        check_only_the_keys_open(re.search(r"tls://[\d.:]+", run.said())[0], tmp_path)
        call("scancel", job)
        run.until(lambda: len(gate.held()) == 2)
        gate.open()
        run.ends_with(0)
    assert f"Job {job} ended (CANCELLED)" in run.said()
    assert answer(tmp_path / "results") == expected_of_toy


def check_only_the_keys_open(address, folder):
    (keys,) = map(Keys, folder.glob("results/.gstars-keys-*"))
    assert [stat.S_IMODE(Path(path).stat().st_mode) for path in (keys.folder, keys.key)] == [0o700, 0o600]
    with Client(address, security=keys.security(), set_as_default=False) as client:
        assert client.scheduler_info()["workers"]
    with temporary_keys(folder) as others:
        # It trusts the scheduler, so the refusal is the scheduler's.
        stranger = Security(
            tls_ca_file=keys.certificate, tls_client_cert=others.certificate, tls_client_key=others.key
        )
        for target, security in ((address, stranger), (address.replace("tls:", "tcp:"), None)):
            with pytest.raises((OSError, ssl.SSLError)):
                Client(target, security=security, timeout=2, set_as_default=False)


def test_a_worker_leaves_before_its_walltime_and_is_replaced(tmp_path, expected_of_toy):
    gate, spec = Gate(tmp_path), write_spec(tmp_path, **TOY_SPEC, cluster={**SLURM, "walltime": "10s"})
    with started(tmp_path / "log", "run", spec, env=gate.env) as run:
        logs = tmp_path / "results" / "logs"
        run.until(lambda: any("worker-lifetime-reached" in log.read_text() for log in logs.glob("*.log")))
        gate.open()
        run.ends_with(0)
    assert "ended (COMPLETED)" in run.said()
    assert answer(tmp_path / "results") == expected_of_toy


@pytest.mark.parametrize(("system", "stop"), [("slurm", signal.SIGINT), ("pbs", signal.SIGTERM)])
def test_queued_jobs_are_shown_and_a_signal_cancels_them(tmp_path, system, stop):
    later = {"slurm": "--begin=now+1hour", "pbs": "-h"}[system]
    cluster = {**SLURM, "type": system, "workers": 2, "options": {"job_extra_directives": [later]}}
    with started(tmp_path / "log", "run", write_spec(tmp_path, cluster=cluster)) as run:
        run.until(lambda: "0 running, 2 queued" in run.said())
        run.send_signal(stop)
        run.ends_with(128 + stop)
    assert list(jobs_in(tmp_path, "all").values()) == ["CANCELLED"] * 2
    assert not list(tmp_path.rglob("*.pem"))


@pytest.mark.parametrize(
    ("command", "keys", "words"),
    [
        ("run", {"queue": "nowhere"}, "invalid partition specified: nowhere"),
        ("run", {"queue": "short"}, "says: Partition"),
        ("submit", {"queue": "short"}, "says: Partition"),
        (
            "run",
            {"options": {"job_script_prologue": ["load-my-python || exit"]}},
            "load-my-python: command not found",
        ),
    ],
    ids=["refused", "stuck", "stuck chain", "dying"],
)
def test_jobs_that_can_never_start_are_an_error(tmp_path, monkeypatch, command, keys, words):
    monkeypatch.setattr(supervision, "STUCK_SECONDS", 2)
    with pytest.raises(stars_cli.GstarsError, match=words):
        getattr(stars_cli, command)(write_spec(tmp_path, cluster={**SLURM, **keys}))
    assert not jobs_in(tmp_path, "PENDING,RUNNING")


def test_a_suspended_workers_task_goes_to_an_idle_one(tmp_path, expected_of_toy):
    gate, spec = Gate(tmp_path), write_spec(tmp_path, **TOY_SPEC, cluster={**SLURM, "workers": 2})
    with started(tmp_path / "log", "run", spec, env=gate.env) as run:
        run.until(lambda: len(gate.held()) == 2)
        job = min(gate.held().values())
        call("scontrol", "suspend", job)
        gate.open(but_not_for=job)
        run.ends_with(0)
    assert f"Job {job} is suspended" in run.said()
    assert answer(tmp_path / "results") == expected_of_toy
    assert not jobs_in(tmp_path, "PENDING,RUNNING,SUSPENDED")


def test_seven_idle_workers_retire_while_the_eighth_works(tmp_path):
    gate = Gate(tmp_path)
    spec = write_spec(tmp_path, **{**TOY_SPEC, "subsamples": {"count": 12}}, cluster={**SLURM, "workers": 8})
    with started(tmp_path / "log", "run", spec, env=gate.env) as run:
        working = min(run.until(gate.held).values())
        (keys,) = map(Keys, tmp_path.glob("results/.gstars-keys-*"))
        address = re.search(r"tls://[\d.:]+", run.said())[0]
        with Client(address, security=keys.security(), set_as_default=False) as client:
            run.until(lambda: len(client.nthreads()) == 8, pause=0.3)
            gate.open(but_not_for=working)
            run.until(lambda: sum(map(len, client.processing().values())) == 1, pause=0.3)
            idle = [worker for worker, tasks in client.processing().items() if not tasks]
            # What a worker does at the end of its lifetime.
            client.run(
                lambda dask_worker: dask_worker.loop.call_later(1, dask_worker.close_gracefully) and None,
                workers=idle,
                on_error="ignore",
            )
        run.until(lambda: run.said().count("another takes its place") == 7, pause=0.3)
        gate.open()
        run.ends_with(0)


HELD = {"job_extra_directives": ["--hold"]}


@pytest.mark.parametrize(
    ("stated", "asked"),
    [
        ({"queue": "debug", "account": "lab", "walltime": "1:00:00"}, "debug lab 1:00:00 15500M"),
        ({}, "short other 3:00 15500M"),
    ],
)
def test_the_environment_gives_only_what_the_spec_leaves_out(tmp_path, monkeypatch, stated, asked):
    for name, value in {
        "PARTITION": "short",
        "ACCOUNT": "other",
        "TIMELIMIT": "3",
        "MEM_PER_NODE": "9",
    }.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    spec = write_spec(tmp_path, cluster={**SLURM, **stated, "memory": "15500M", "options": HELD})
    ids = stars_cli.submit(spec).ids.values()
    assert call("squeue", "-h", f"--jobs={','.join(ids)}", "--format=%P %a %l %m").splitlines() == [asked] * 3


def test_too_many_shards_get_a_remedy_and_the_jobs_are_shown_and_cancelled(tmp_path):
    spec, folder = write_spec(tmp_path, cluster={**SLURM, "options": HELD}), tmp_path / "results"
    with pytest.raises(stars_cli.GstarsError, match=r"MaxArraySize.*Use --workers 1000\.$"):
        stars_cli.submit(spec, workers=1001)
    assert not jobs_in(tmp_path)
    ids = stars_cli.submit(spec, workers=1000).ids
    assert f"Job {ids['plan']} (plan): held (JobHeldUser)" in gstars("status", folder).stdout
    assert json.loads(gstars("cancel", folder, "--json").stdout) == {"cancelled": list(ids.values())}
    assert not jobs_in(tmp_path)
    assert [(job.state, job.reason) for job in stars_cli.status(folder).jobs] == [("ended", "CANCELLED")] * 3
    assert stars_cli.cancel(folder) == []


def test_batch_jobs_compare_two_groups_as_this_machine_does(tmp_path):
    here = compared(arms(), tmp_path).differences()
    shutil.rmtree(tmp_path / "out")
    assert compared(arms(), tmp_path, {"cluster": SLURM}).differences().equals(here)


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_a_submitted_comparison_and_replication_give_the_local_answers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here, slurm = compared(arms(), tmp_path), {"cluster": {"type": "slurm", "workers": 2}}
    spec, source = comparison_spec(arms(), tmp_path), here.folder / "group-1-control"
    second = {"data": spec["data"], "metadata": {"keep": {"arm": ["treated"]}}}
    queued = [
        stars_cli.submit(spec, settings=slurm, output=tmp_path / AWKWARD, compare=True).folder,
        stars_cli.submit(second, settings=slurm, output=tmp_path / f"{AWKWARD}2", replicate=source).folder,
    ]
    local = here.folder, stars_cli.replicate(source, second, output=tmp_path / "again").folder
    wait_until_idle(tmp_path)
    assert list(jobs_in(tmp_path, "all").values()) == ["COMPLETED"] * 5
    for there, expected, name in zip(queued, local, ("differences.tsv", "replication.tsv"), strict=True):
        assert stars_cli.status(there).state == "finished"
        assert (there / name).read_text() == (expected / name).read_text()
    assert not list(tmp_path.rglob("injected"))

"""The scripts and the status queries of every batch system, without any of them."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from cluster_support import AWKWARD, write_spec
from support import ROOT, gstars

from stars_cli.cluster.batch.commands import BatchSystem
from stars_cli.cluster.batch.jobs import JobTemplate
from stars_cli.cluster.batch.states import LISTINGS
from stars_cli.cluster.batch.workers import WorkerJobs
from stars_cli.cluster.scheduler import Keys
from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import Needs
from stars_cli.spec.validation import load_spec

DIRECTIVES = {
    "slurm": ["#SBATCH -p long", "#SBATCH -A lab", "--cpus-per-task=8", "--mem=4G", "-t 01:30:00"],
    "pbs": ["#PBS -q long", "#PBS -A lab", "ncpus=8:mem=4096MB", "walltime=01:30:00"],
    "sge": ["#$ -q long", "#$ -P lab", "h_rt=01:30:00"],
    "lsf": ["#BSUB -q long", '#BSUB -P "lab"', "#BSUB -n 8", "#BSUB -W 1:30"],
    "htcondor": ["accounting_group = lab", "MY.DaskWorkerCores = 8", f"MY.DaskWorkerMemory = {4 * 2**30}"],
}


def worker_jobs(folder, **keys):
    template = JobTemplate(ClusterSpec(**keys), RunFolder(folder), Needs(0, 0, threads=4))
    return WorkerJobs(template, "tls://127.0.0.1:1", Keys(folder), Progress())


def script_of(folder, **keys):
    return worker_jobs(folder, **keys).job("worker-1").job_script()


def as_htcondor_runs_it(script):
    arguments = re.search(r"^Arguments = \"-c '(.*)'\"$", script, re.MULTILINE)[1]
    assert "$" not in arguments.replace("$(DOLLAR)", "")
    return arguments.replace("''", "'").replace('""', '"').replace("$(DOLLAR)", "$")


def fake_command(monkeypatch, folder, name, output, status=0):
    lines = ["#!/bin/sh", f"printf %s {shlex.quote(output)}", f"exit {status}"]
    (folder / name).write_text("\n".join(lines))
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


@pytest.mark.parametrize("system", DIRECTIVES)
def test_the_spec_reaches_the_directives(tmp_path, system):
    script = script_of(
        tmp_path, type=system, cores=8, memory="4G", walltime="90m", queue="long", account="lab"
    )
    assert [line for line in DIRECTIVES[system] if line not in script] == []
    assert "--nthreads 4" in script and "--nworkers 2" in script
    assert "--lifetime 4590.0s --lifetime-stagger 270.0s" in script


@pytest.mark.parametrize("system", DIRECTIVES)
def test_awkward_paths_reach_the_worker_as_text(tmp_path, monkeypatch, system):
    folder = tmp_path / AWKWARD
    (folder / "logs").mkdir(parents=True)
    (folder / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$PWD" "$NUMBA_NUM_THREADS" "$@"')
    (folder / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    monkeypatch.chdir(folder)
    script = script_of(folder, type=system, options={"local_directory": str(tmp_path / "my scratch")})
    subprocess.run(
        ["sh", "-c", as_htcondor_runs_it(script) if system == "htcondor" else script],
        cwd=tmp_path,
        check=True,
    )
    words = (folder / "logs" / "worker-1.log").read_text(encoding="utf-8").splitlines()
    assert words[:2] == [str(folder), "1"]
    assert words[words.index("--tls-key") + 1] == str(folder / "key.pem")
    assert words[words.index("--local-directory") + 1] == str(tmp_path / "my scratch")
    assert not list(tmp_path.rglob("injected"))


def test_a_job_that_cannot_see_the_folder_stops_and_is_explained(tmp_path):
    jobs = worker_jobs(tmp_path / "on another node", type="pbs", options={"python": "true"})
    done = subprocess.run(["bash", "-c", jobs.job("worker-1").job_script()], capture_output=True)
    assert done.returncode == 1
    assert "file system that all nodes share" in jobs.end_of_log("worker-1")


def test_options_go_to_dask_jobqueue(tmp_path):
    options = {"job-directives-skip": ["--mem"], "job_extra_directives": "--qos=low", "queue": "gpu"}
    script = script_of(tmp_path, type="slurm", options={**options, "job_script_prologue": ["module load x"]})
    assert "#SBATCH --mem" not in script
    assert {"#SBATCH --qos=low", "#SBATCH -p gpu", "module load x"} <= set(script.splitlines())
    with pytest.raises(InputError, match="no option 'partition'"):
        script_of(tmp_path, type="slurm", options={"partition": "x"})


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "12:00:00", 43200),
        ("slurm", "1-12", 129600),
        ("slurm", "30", 1800),
        ("slurm", "10:00", 600),
        ("lsf", "10:00", 36000),
        ("pbs", "30", 30),
        ("pbs", "1h30m", 5400),
    ],
)
def test_walltime_is_text_even_unquoted(tmp_path, system, walltime, seconds):
    (tmp_path / "spec.yaml").write_text(f"data: x.csv\ncluster:\n  type: {system}\n  walltime: {walltime}\n")
    assert load_spec(tmp_path / "spec.yaml").cluster.walltime_seconds == seconds


@pytest.mark.parametrize(
    ("cluster", "remedy"),
    [
        ({"queue": "a\nrm -r x"}, "only letters"),
        ({"memory": 4000}, "such as 4GB"),
        ({"walltime": "soon"}, "01:30:00"),
        ({"type": "existing"}, "cluster.address or cluster.scheduler_file"),
        ({"options": {"security": False}}, "use cluster.tls"),
        ({"dashboard": "everywhere"}, "host:port"),
    ],
)
def test_bad_cluster_keys_are_explained(tmp_path, cluster, remedy):
    with pytest.raises(InputError, match=rf"(?s)spec\.yaml.*{remedy}"):
        load_spec(write_spec(tmp_path, cluster=cluster))


@pytest.mark.parametrize("name", [*DIRECTIVES, "array"])
def test_the_shipped_configs_make_jobs(tmp_path, name):
    cluster = load_spec(ROOT / "configs" / f"{name}.yaml").cluster
    assert "--tls-key" in script_of(tmp_path, **cluster.model_dump())


SUBMITTED = {
    "slurm": ("sbatch", "Submitted batch job 12 on cluster c2\n", "12"),
    "pbs": ("qsub", "12[].head.example\n", "12[].head.example"),
    "sge": ("qsub", 'Your job 12 ("gstars-worker") has been submitted\n', "12"),
    "lsf": ("bsub", "Job <12> is submitted to queue <normal>.\n", "12"),
    "htcondor": ("condor_submit", "Submitting job(s).\n1 job(s) submitted to cluster 12.\n", "12.0"),
}


@pytest.mark.parametrize("system", SUBMITTED)
def test_job_ids_are_read(tmp_path, monkeypatch, system):
    command, output, job_id = SUBMITTED[system]
    fake_command(monkeypatch, tmp_path, command, output)
    assert worker_jobs(tmp_path, type=system).start("worker-1", 0) == job_id


QSTAT = """Job Id: 1.head
    Job_Name = gstars-worker-a
\tb12cd-0001
    job_state = Q
    comment = Not Running: Insufficient amount of resource: ncpus (R: 64 A: 8
\t T: 8)
Job Id: 2.head
    job_state = R
Job Id: 3.head
    job_state = Q
    comment = Can Nev
\ter Run: Insufficient amount of resource: mem
    etime = today
Job Id: 4.head
    job_state = S
Job Id: 5.head
    job_state = H
    Hold_Types = u
Job Id: 6.head
    job_state = H
    comment = job held, too many failed attempts to run
"""
SQUEUE = """1|PENDING|QOSMaxJobsPerUserLimit|debug|gstars-worker-ab12cd-0001|/x.sh
2|RUNNING|None|debug|gstars-worker-ab12cd-00010|/x.sh
3|PENDING|QOSMaxMemoryPerJob|debug|x|/x.sh
4|SUSPENDED|None|debug|x|/x.sh
5|PENDING|JobHeldAdmin|debug|x|/x.sh
6|PENDING|launch failed requeued held|debug|x|/x.sh
7|PENDING|InvalidAccount|debug|x|/x.sh
8|PENDING|PartitionTimeLimit|debug,short|x|/x.sh
"""
SGE = """job-ID prior name user state
---
      1 0.5 gstars-wor me qw
       Full jobname:     gstars-worker-ab12cd-0001
      2 0.5 g me r
      3 0.5 g me Eqw
      4 0.5 g me S
      5 0.5 g me hqw
"""
BJOBS = """JOBID USER STAT QUEUE
1 me PEND q head gstars-worker-ab12cd-0001
2 me RUN q
3 me EXIT q
4 me SSUSP q
5 me PSUSP q
"""
CONDOR_Q = """1.0 1 worker-ab12cd-0001 undefined
2.0 2 w undefined
3.0 5 w No such directory
4.0 7 w undefined
5.0 5 w Spooling input data files
"""
LISTED = {
    "slurm": (("squeue", SQUEUE, 0), "queued running stuck suspended held aborted queued queued"),
    "pbs": (("qstat", QSTAT, 153), "queued running stuck suspended held aborted"),
    "sge": (("qstat", SGE, 0), "queued running aborted suspended held"),
    "lsf": (("bjobs", BJOBS, 0), "queued running ended suspended held"),
    "htcondor": (("condor_q", CONDOR_Q, 0), "queued running aborted suspended held"),
}


@pytest.mark.parametrize("system", LISTED)
def test_job_states_and_names_are_read(tmp_path, monkeypatch, system):
    listing, phases = LISTED[system]
    ending = {"pbs": ".head.example", "htcondor": ".0"}.get(system, "")
    ids = [f"{number}{ending}" for number in range(1, 10)]
    fake_command(monkeypatch, tmp_path, *listing)
    states = BatchSystem(system).states(ids)
    assert [(job, state.phase) for job, state in states.items()] == list(
        zip(ids, phases.split(), strict=False)
    )
    assert [job.id[0] for job in BatchSystem(system).listed() if job.is_named("worker-ab12cd-0001")] == ["1"]
    if system == "pbs":
        assert states[ids[0]].words.endswith("ncpus (R: 64 A: 8 T: 8)")
    fake_command(monkeypatch, tmp_path, listing[0], "", 1)
    assert BatchSystem(system).states(ids) is None


@pytest.mark.parametrize(("system", "directive"), [("slurm", "--mem=15500M"), ("pbs", "mem=15500MB")])
def test_memory_is_not_rounded_up(tmp_path, system, directive):
    assert directive in script_of(tmp_path, type=system, memory="15500M")


def test_workers_retire_by_a_time_limit_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("SBATCH_TIMELIMIT", "10")
    script = script_of(tmp_path, type="slurm")
    assert "-t 00:10:00" in script and "--lifetime 510.0s" in script


def test_pbs_jobs_get_the_submitters_umask(tmp_path):
    (tmp_path / "logs").mkdir()
    before = os.umask(0o027)
    try:
        script = script_of(tmp_path, type="pbs", options={"python": "true"})
    finally:
        assert os.umask(before) == 0o027
    assert "#PBS -W umask=027" in script
    subprocess.run(["bash", "-c", script], check=True, umask=0o077)
    assert (tmp_path / "logs" / "worker-1.log").stat().st_mode & 0o777 == 0o640


def test_the_pbs_driver_finds_gstars_after_the_login_profile(tmp_path, monkeypatch):
    fake_command(monkeypatch, tmp_path, "gstars", "found")
    job = {"PATH": os.defpath, "PBS_O_PATH": str(tmp_path), "SPEC": "spec.yaml"}
    assert subprocess.check_output(["bash", ROOT / "slurm" / "driver.pbs"], env=job) == b"found"


@pytest.mark.parametrize(("system", "array"), [("slurm", "--array=1-7"), ("pbs", "-J 1-7")])
def test_a_dry_run_prints_the_chain_and_touches_nothing(tmp_path, system, array):
    spec = write_spec(tmp_path, cluster={"type": system, "workers": 7})
    text = gstars("submit", spec, "--dry-run", env={"PATH": os.devnull}).stdout
    assert re.findall(r"-m stars_cli (\w+)", text) == ["plan", "work", "reduce"]
    assert array in text and "afterok:PLAN_ID,afterany:WORK_ID" in text
    assert list(tmp_path.iterdir()) == [spec]


def test_a_queued_plan_keeps_the_spec_as_it_was_submitted(tmp_path):
    data = {
        "path": str(ROOT / "configs" / "quickstart" / "data.csv"),
        "missing_values": ["no", "007", AWKWARD],
    }
    spec = write_spec(tmp_path / AWKWARD, data=data, cluster={"type": "pbs", "options": {"python": "true"}})
    overrides = ["lambda.values=[0.5, 1e-5]", "cluster.walltime=10:00:00"]
    printed = gstars("submit", spec, "--dry-run", "--json", *(f"--set={text}" for text in overrides)).stdout
    (logs := spec.parent / "results" / "logs").mkdir(parents=True)
    subprocess.run(["bash", "-c", json.loads(printed)["plan"]], check=True)
    (snapshot,) = logs.glob("spec-*.yaml")
    assert load_spec(snapshot).model_dump() == load_spec(spec, overrides).model_dump()


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_missing_batch_system_is_explained(tmp_path, command):
    spec = write_spec(tmp_path, cluster={"type": "slurm", "scheduler_host": "127.0.0.1"})
    assert "Cannot run sbatch" in gstars(command, spec, status=1, env={"PATH": os.devnull}).stderr
    assert not list(tmp_path.rglob("*.pem"))


@pytest.mark.parametrize(
    ("state", "expected"),
    [("RESV_DEL_HOLD", "held"), ("SPECIAL_EXIT", "held"), ("REQUEUE_FED", "queued"), ("REVOKED", "ended")],
)
def test_a_slurm_job_that_is_not_running_does_not_count_as_running(state, expected):
    (job,) = LISTINGS["slurm"].parse(f"1|{state}|None|debug|x|/x.sh")
    assert job.state[0] == expected

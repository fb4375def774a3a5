"""Submitting, following and cancelling, against stand-ins for a busy SLURM and for OpenPBS."""

import re
import subprocess
from types import SimpleNamespace

import pytest
from cluster_support import Clock, write_spec
from comparing_support import arms, comparison_spec

import stars_cli
from stars_cli import retrying
from stars_cli.cluster.batch import commands, job_chain

TIMED_OUT = "error: Batch job submission failed: Socket timed out on send/recv operation"


class StandIn:
    """Each command is a method, which returns its output or else its exit status and complaint."""

    def __init__(self, monkeypatch):
        self.clock, self.jobs, self.count = Clock(), {}, 0
        monkeypatch.setattr(retrying, "time", self.clock)
        monkeypatch.setattr(job_chain, "time", self.clock)
        imitation = SimpleNamespace(run=self.run, TimeoutExpired=subprocess.TimeoutExpired)
        monkeypatch.setattr(commands, "subprocess", imitation)

    def run(self, command, cwd, **options):
        self.folder = cwd
        answer = getattr(self, command[0])(*command[1:])
        status, out, complaint = (answer[0], "", answer[1]) if isinstance(answer, tuple) else (0, answer, "")
        return subprocess.CompletedProcess(command, status, out, complaint)

    def accept(self, script, **details):
        name = re.search(r"^#\w+ -[JN] (\S+)", (self.folder / script).read_text(), re.MULTILINE)[1]
        self.count += 1
        return SimpleNamespace(id=str(self.count), name=name, **details)

    def remove(self, *ids):
        self.jobs = {id_: job for id_, job in self.jobs.items() if id_ not in ids}
        return ""


class BusySlurm(StandIn):
    """`faults` has, for each call of a command in turn, what goes wrong."""

    reason = "Priority"

    def __init__(self, monkeypatch, **faults):
        super().__init__(monkeypatch)
        self.faults, self.late = {name: iter(each) for name, each in faults.items()}, []

    def fault(self, command):
        return next(self.faults.get(command, iter(())), None)

    def sbatch(self, *arguments):
        self.jobs |= {job.id: job for job in self.late}
        self.late, fault = [], self.fault("sbatch")
        if fault == "down":
            return 1, "Unable to contact slurm controller (connect failure)"
        job = self.accept(arguments[-1], arguments=arguments)
        if fault == "late":
            self.late.append(job)
        else:
            self.jobs[job.id] = job
        if fault == "hangs":
            raise subprocess.TimeoutExpired("sbatch", 120)
        if fault == "interrupted":
            raise KeyboardInterrupt
        return (1, TIMED_OUT) if fault else f"Submitted batch job {job.id}\n"

    def squeue(self, *arguments):
        rows = (f"{job.id}|PENDING|{self.reason}|debug|{job.name}|(null)\n" for job in self.jobs.values())
        return (1, TIMED_OUT) if self.fault("squeue") else "".join(rows)

    def scancel(self, *ids):
        return (1, TIMED_OUT) if self.fault("scancel") else self.remove(*ids)


class OpenPBS(StandIn):
    """With no job history. With `is_quick`, a job ends as soon as it may start."""

    is_quick, verdicts = False, ()

    def qsub(self, *arguments):
        depend = next((word[7:] for word in arguments if word.startswith("depend=")), "")
        job = self.accept(arguments[-1], depend=depend, holds="u" * ("-h" in arguments) + "s" * bool(depend))
        job.id += "[].head" if "-J" in arguments else ".head"
        is_dropped = any(id_ not in self.jobs for id_ in re.findall(r":([^,]+)", depend))
        if not is_dropped and (job.holds or not self.is_quick):
            self.jobs[job.id] = job
        return f"{job.id}\n"

    def qrls(self, id_):
        self.jobs[id_].holds = ""
        return ""

    def qdel(self, *ids):
        return self.remove(*ids)

    def qstat(self, full, *ids):
        verdict = next((words for time, words in reversed(self.verdicts) if time <= self.clock.now), "")
        lines = []
        for job in self.jobs.values():
            values = {"Job_Name": job.name, "job_state": "H" if job.holds else "Q", "depend": job.depend}
            values |= {"Hold_Types": job.holds or "n", "comment": "" if job.holds else verdict}
            lines += [
                f"Job Id: {job.id}",
                *(f"    {key} = {text}" for key, text in values.items() if text),
                "",
            ]
        return "\n".join("\n\t".join(re.findall(".{1,30}", line)) for line in lines)


def submit(folder, system):
    return stars_cli.submit(write_spec(folder, cluster={"type": system, "workers": 2}))


@pytest.mark.parametrize("fault", ["accepted", "hangs", "late", "down"])
def test_each_job_is_queued_once_whatever_sbatch_fails_to_say(tmp_path, monkeypatch, fault):
    slurm = BusySlurm(monkeypatch, sbatch=[fault, None, fault], squeue=[True, True])
    ids = submit(tmp_path, "slurm").ids
    assert {job.name.split("-")[1]: job.id for job in slurm.jobs.values()} == ids
    assert len(slurm.jobs) == 3
    assert slurm.count == (5 if fault == "late" else 3)
    assert f"--dependency=afterok:{ids['plan']},afterany:{ids['work']}" in slurm.jobs[ids["reduce"]].arguments


def test_a_controller_that_stays_away_leaves_no_part_of_a_chain(tmp_path, monkeypatch):
    slurm = BusySlurm(monkeypatch, sbatch=[None, *["down"] * 1000], scancel=[True, True])
    with pytest.raises(stars_cli.GstarsError, match="Unable to contact"):
        submit(tmp_path, "slurm")
    assert not slurm.jobs
    assert 900 <= slurm.clock.now < 1000


def test_an_interrupt_in_python_leaves_no_job_whose_id_was_not_heard(tmp_path, monkeypatch):
    slurm = BusySlurm(monkeypatch, sbatch=[None, "interrupted"])
    with pytest.raises(KeyboardInterrupt):
        submit(tmp_path, "slurm")
    assert (slurm.count, slurm.jobs) == (2, {})


def test_a_job_whose_turn_slurm_has_yet_to_notice_is_not_stuck(tmp_path, monkeypatch):
    slurm = BusySlurm(monkeypatch)
    folder = submit(tmp_path, "slurm").folder
    slurm.remove("1", "2")
    slurm.reason = "Dependency"
    assert [job.state for job in stars_cli.status(folder).jobs] == ["ended", "ended", "held"]


def test_a_cancel_that_is_not_heard_is_an_error(tmp_path, monkeypatch):
    BusySlurm(monkeypatch, scancel=[True] * 1000)
    with pytest.raises(stars_cli.GstarsError, match=r"run: scancel 3 2 1$"):
        stars_cli.cancel(submit(tmp_path, "slurm").folder)


def test_jobs_that_only_have_the_same_ids_are_left_alone(tmp_path, monkeypatch):
    slurm = BusySlurm(monkeypatch)
    folder = submit(tmp_path, "slurm").folder
    slurm.jobs["2"].name = "another-project"
    assert stars_cli.cancel(folder) == ["1", "3"]
    assert list(slurm.jobs) == ["2"]


def test_status_works_where_there_is_no_batch_system(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        BusySlurm(patch)
        folder = submit(tmp_path, "slurm").folder
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Job 1 (plan): unknown (Cannot run squeue" in str(stars_cli.status(folder))


def test_cancel_needs_a_run_folder(tmp_path):
    with pytest.raises(stars_cli.InputError, match="not a run folder"):
        stars_cli.cancel(tmp_path)


def test_a_quick_plan_does_not_make_pbs_drop_the_rest(tmp_path, monkeypatch):
    pbs = OpenPBS(monkeypatch)
    pbs.is_quick = True
    ids = submit(tmp_path, "pbs").ids
    assert {id_: job.holds for id_, job in pbs.jobs.items()} == dict(
        zip(ids.values(), ["", "s", "s"], strict=True)
    )


NEVER = "Can Never Run: Insufficient amount of resource: ncpus (R: 64 A: 8 T: 8)"


def test_submit_waits_for_the_verdict_of_pbs(tmp_path, monkeypatch):
    pbs = OpenPBS(monkeypatch)
    pbs.verdicts = [(3, NEVER)]
    with pytest.raises(stars_cli.GstarsError, match=re.escape(NEVER)):
        submit(tmp_path, "pbs")
    assert not pbs.jobs


def test_status_shows_a_verdict_that_came_later_than_one_that_passed(tmp_path, monkeypatch):
    pbs = OpenPBS(monkeypatch)
    pbs.verdicts = [(0, NEVER), (5, "Not Running: Queue not started"), (600, NEVER)]
    folder = submit(tmp_path, "pbs").folder
    pbs.clock.sleep(600)
    text = str(stars_cli.status(folder))
    assert f"Job 1.head (plan): cannot start ({NEVER})" in text
    assert "Job 2[].head (work): held (waits for an earlier job)" in text


def test_jobs_left_behind_by_a_deleted_plan_are_shown_and_cancelled(tmp_path, monkeypatch):
    pbs = OpenPBS(monkeypatch)
    queued = submit(tmp_path, "pbs")
    pbs.qdel(queued.ids["plan"])
    status = stars_cli.status(queued.folder)
    assert [job.state for job in status.jobs] == ["ended", "stuck", "stuck"]
    assert f"Next: gstars cancel {queued.folder}" in str(status)
    submit(tmp_path, "pbs")
    assert [job.id[0] for job in stars_cli.status(queued.folder).jobs] == list("23456")
    assert len(stars_cli.cancel(queued.folder)) == 5
    assert not pbs.jobs


@pytest.mark.parametrize(("system", "stand_in"), [("slurm", BusySlurm), ("pbs", OpenPBS)])
@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_a_comparison_and_a_replication_are_queued_shown_and_cancelled(
    tmp_path, monkeypatch, system, stand_in
):
    queue = stand_in(monkeypatch)
    spec = comparison_spec(arms(), tmp_path) | {"output": tmp_path / "results"}
    second = spec | {"metadata": {"keep": {"arm": ["treated"]}}}
    stars_cli.run(second, workers=1)
    earlier = stars_cli.replicate(tmp_path / "results", second).folder
    assert stars_cli.status(earlier).state == "finished"

    for keys, which, name, steps in (
        (spec, {"compare": True}, "comparison", ["plan", "work", "reduce"]),
        (second, {"replicate": tmp_path / "results"}, "replication", ["replicate"]),
    ):
        queued = stars_cli.submit(keys, settings={"cluster.type": system}, **which)
        assert queued.folder == tmp_path / "results" / name  # the run's own files stay
        status = stars_cli.status(queued.folder)
        assert (status.state, [job.step for job in status.jobs]) == ("submitted", steps)
        assert stars_cli.cancel(queued.folder) == list(queued.ids.values())
        assert not queue.jobs


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_what_a_queued_comparison_or_replication_would_refuse_is_refused_at_once(tmp_path, monkeypatch):
    queue, spec = BusySlurm(monkeypatch), write_spec(tmp_path, cluster={"type": "slurm"})
    stars_cli.select(arms().drop(columns="arm").add_prefix("other"), output=tmp_path / "first", workers=1)
    for which, message in (
        ({"compare": True}, r"metadata\.group is not set"),
        ({"replicate": tmp_path / "nothing"}, "not a run folder"),
        ({"replicate": tmp_path / "first"}, "no variables are shared"),
        ({"replicate": tmp_path / "first", "compare": True}, "not both"),
    ):
        with pytest.raises(stars_cli.InputError, match=message):
            stars_cli.submit(spec, **which)
    assert not queue.count and not (tmp_path / "results").exists()

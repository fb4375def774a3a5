"""Which jobs are waited for, replaced or given up on, by a clock that the tests turn."""

import pytest
from cluster_support import Clock, Listener

from stars_cli.cluster import supervision
from stars_cli.cluster.job_state import JobState
from stars_cli.cluster.supervision import WorkerSupervisor
from stars_cli.errors import GstarsError
from stars_cli.retrying import TransientError

RUNNING = JobState("running")


class Queue(Listener):
    """The batch system and the scheduler's view of the workers. Jobs are numbered from 1."""

    noun = "Job"
    shortest_pause = 0.5

    def __init__(self, clock):
        super().__init__()
        self.clock, self.state, self.except_for, self.refusal = clock, RUNNING, {}, None
        self.names, self.tries, self.cancelled, self.dismissed = [], [], [], set()
        self.seen, self.left_mid_task, self.connected, self.working = set(), set(), set(), set()

    def open(self, size, cores=1):
        self.supervisor = WorkerSupervisor(self, self, self, size, cores)

    def wait(self, seconds, unfinished=50):
        for _ in range(seconds):
            self.supervisor.check(unfinished)
            self.clock.sleep(1)

    def connect(self, idle=()):
        self.seen, self.connected = set(self.names), set(self.names)
        self.working = self.connected - {self.names[number - 1] for number in idle}

    def start(self, name, slot):
        self.tries.append((self.clock.now, name))
        if self.refusal:
            raise self.refusal
        self.names.append(name)
        return str(len(self.names))

    def states(self, ids):
        return self.state and {id_: self.except_for.get(id_, self.state) for id_ in ids}

    def cancel(self, ids):
        self.cancelled += ids

    def end_of_log(self, name):
        return "No module named numpy"

    def present(self):
        return set(self.connected)

    def busy(self):
        return self.working

    def dismiss(self, names):
        self.dismissed |= names
        self.connected -= names


@pytest.fixture
def queue(monkeypatch):
    monkeypatch.setattr(supervision, "time", clock := Clock())
    return Queue(clock)


@pytest.mark.parametrize(
    ("state", "said"),
    [
        (JobState("queued", "Priority"), {"Jobs: 0 running, 3 queued (Priority)"}),
        (JobState("held", "Spooling"), {"Jobs: 0 running, 0 queued, 3 held (Spooling)"}),
        (None, set()),
    ],
)
def test_waiting_jobs_and_a_silent_batch_system_are_waited_for(queue, state, said):
    queue.state = state
    queue.open(3)
    queue.wait(5000)
    queue.supervisor.cancel_all()
    assert (set(queue.said), queue.cancelled) == (said, ["1", "2", "3"])


def test_jobs_follow_the_tasks(queue):
    queue.open(25, cores=4)
    queue.wait(5, unfinished=2)
    assert len(queue.names) == 1
    queue.wait(5, unfinished=1000)
    assert len(queue.names) == 25


def test_a_limit_on_queued_jobs_is_not_fatal(queue):
    queue.open(5)
    queue.wait(1, unfinished=2)
    queue.refusal = GstarsError("too many jobs")
    queue.wait(100)
    assert queue.said == ["Going on with 2 of 5 jobs. too many jobs"]


def test_a_busy_controller_is_asked_ever_more_rarely_for_the_same_job(queue):
    queue.refusal = TransientError("Socket timed out.")
    queue.open(1)
    queue.wait(100)
    assert [time for time, _ in queue.tries] == [0, 2, 6, 14, 30, 62]
    queue.refusal = None
    queue.wait(100)
    assert {name for _, name in queue.tries} == set(queue.names)


@pytest.mark.parametrize("has_a_job", [False, True])
def test_a_controller_that_stays_away_ends_only_a_run_with_no_jobs(queue, has_a_job):
    queue.open(2)
    queue.wait(1, unfinished=int(has_a_job))
    queue.refusal = TransientError("Socket timed out.")
    queue.wait(890)
    if has_a_job:
        queue.wait(5000)
        assert queue.said == ["Socket timed out. Trying again."]
    else:
        with pytest.raises(GstarsError, match=r"in 15 minutes\. Socket timed out"):
            queue.wait(100)


def test_a_job_can_never_start_only_if_that_is_said_for_a_while_of_all(queue):
    stuck, queued = JobState("stuck", "PartitionTimeLimit"), JobState("queued")
    queue.open(2)
    for queue.state in [stuck, queued] * 20:
        queue.wait(10)
    queue.state, queue.except_for = stuck, {"2": queued}
    queue.wait(500)
    queue.except_for = {}
    with pytest.raises(GstarsError, match=r"never start.*PartitionTimeLimit"):
        queue.wait(60)


def test_workers_that_never_connect_are_given_up_on(queue):
    queue.state = JobState("ended", "FAILED")
    queue.open(2)
    with pytest.raises(GstarsError, match=r"cannot start.*FAILED.*No module named numpy"):
        queue.wait(10)
    assert len(queue.names) == 4


def test_launches_that_keep_failing_are_not_blamed_on_the_spec(queue):
    queue.state = JobState("aborted", "launch failed requeued held")
    queue.open(1)
    with pytest.raises(GstarsError, match=r"cannot start.*launch failed.*Prolog") as raised:
        queue.wait(10)
    assert "walltime" not in str(raised.value)
    assert queue.cancelled == ["1", "2"]


def test_workers_are_replaced_only_for_as_long_as_tasks_finish(queue):
    queue.state = JobState("ended", "TIMEOUT")
    queue.open(1)

    def die_at_work():
        queue.seen = queue.left_mid_task = set(queue.names)
        queue.wait(1, unfinished=1)

    for _ in range(40):
        die_at_work()
        queue.supervisor.task_finished()
    assert len(queue.names) == 40
    with pytest.raises(GstarsError, match=r"7 workers ended with no task finished.*cluster\.walltime"):
        for _ in range(10):
            die_at_work()


def test_idle_workers_that_retire_are_no_failures(queue):
    queue.open(30)
    queue.wait(3)
    queue.connect()
    queue.state, queue.except_for = JobState("ended", "COMPLETED"), {"1": RUNNING}
    queue.connected = {queue.names[0]}
    queue.wait(100, unfinished=1)
    assert (len(queue.names), len(queue.said)) == (30, 29)


@pytest.mark.parametrize(("idle", "patience"), [([], 290), ([2], 0)])
def test_a_suspended_job_is_waited_for_only_while_no_other_is_idle(queue, idle, patience):
    queue.open(2)
    queue.wait(1)
    queue.connect(idle)
    queue.except_for = {"1": JobState("suspended")}
    queue.wait(patience)
    assert not queue.cancelled
    queue.wait(50)
    assert (queue.cancelled, queue.dismissed, len(queue.names)) == (["1"], {queue.names[0]}, 3)
    assert "suspended" in queue.said[0]


def test_a_job_that_runs_on_without_its_connection_is_replaced(queue):
    queue.open(1)
    queue.wait(500)  # a slow start is no such case
    queue.connect()
    queue.wait(5)
    queue.connected = set()
    queue.wait(110)
    assert not queue.cancelled
    queue.wait(50)
    assert (queue.cancelled, len(queue.names)) == (["1"], 2)
    assert "lost its connection" in queue.said[0]

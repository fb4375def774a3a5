"""A real SLURM whose head and two nodes are network namespaces, joined only to each other."""

import json
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import pytest
from cluster_support import TOY_SPEC, Gate, answer, answer_of, started, wait_for, write_spec
from support import ROOT

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(os.environ.get("GSTARS_REQUIRE_SLURM") != "1", reason="GSTARS_REQUIRE_SLURM is not 1"),
]
SANDBOX = ["bash", str(ROOT / "scripts" / "slurm-sandbox")]
HOSTS = ("head", "node1", "node2")
CLUSTER = {"type": "slurm", "workers": 1, "scheduler_interface": "nodes", "interface": "eth0"}


class Site:
    def __init__(self, folder):
        self.folder = folder
        exports = subprocess.check_output([*SANDBOX, "start-hosts", folder], text=True, timeout=200)
        self.env = dict(word.split("=", 1) for word in shlex.split(exports) if "=" in word)

    def namespace(self, host):
        return Path("/run/netns", f"{self.env['SANDBOX_HOSTS']}-{host}")

    def call(self, *command, host="head"):
        entered = ["nsenter", f"--net={self.namespace(host)}", *command]
        return subprocess.check_output(entered, text=True, timeout=120, env={**os.environ, **self.env})

    def run(self, folder, env=None, **cluster):
        spec = write_spec(folder, **TOY_SPEC, cluster={**CLUSTER, **cluster})
        on_head = ["nsenter", f"--net={self.namespace('head')}"]
        return started(folder / "log", "run", spec, env={**self.env, **(env or {})}, wrapper=on_head)

    def jobs(self, states):
        return self.call("squeue", "--noheader", f"--states={states}", "--format=%i").split()


@pytest.fixture
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")  # a short path, since it holds sockets
    try:
        yield (site := Site(folder))
    finally:
        subprocess.run([*SANDBOX, "stop", folder], check=True, timeout=120)
    assert not any(site.namespace(host).exists() for host in HOSTS)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return answer_of(tmp_path_factory.mktemp("local"), **TOY_SPEC, cluster={"workers": 1})


def check_nothing_can_leave(site):
    for host in HOSTS:
        links = site.call("ip", "-oneline", "link", host=host).splitlines()
        ends = [
            re.search(r"link-netns (\S+)", link) for link in links if not re.match(r"\d+: (lo|nodes):", link)
        ]
        others = HOSTS[1:] if host == "head" else HOSTS[:1]
        assert [end and end[1] for end in ends] == [site.namespace(other).name for other in others]
        routes = json.loads(site.call("ip", "-json", "route", host=host))
        assert [route["dst"] for route in routes] == ["192.0.2.0/24"]


def test_the_result_survives_a_cut_link(tmp_path, site, expected):
    check_nothing_can_leave(site)
    gate = Gate(tmp_path)
    soon_noticed = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}
    with site.run(tmp_path, {**gate.env, **soon_noticed}, workers=2) as run:
        run.until(lambda: len(gate.held()) == 2)
        port = re.search(r"Scheduler at tls://192\.0\.2\.100:(\d+)", run.said())[1]
        peers = site.call("ss", "-Htn", "state", "established", f"sport = :{port}")
        assert {"192.0.2.1", "192.0.2.2"} <= set(re.findall(r"([\d.]+):\d+", peers))
        (job,) = site.call("squeue", "--noheader", "--nodelist=node2", "--format=%i").split()
        site.call("ip", "link", "set", "node2", "down")
        gate.open(but_not_for=job)  # the nodes share a disk, through which it must not deliver either
        run.ends_with(0)
    assert answer(tmp_path / "results") == expected
    assert not site.jobs("PENDING,RUNNING")


def test_a_run_outlasts_a_stalled_controller_a_closed_partition_and_a_failed_prolog(tmp_path, site, expected):
    site.call("scontrol", "update", "PartitionName=debug", "State=DOWN")
    (site.folder / "fail-prolog").touch()
    controller = int((site.folder / "slurmctld.pid").read_text())
    os.kill(controller, signal.SIGSTOP)
    with site.run(tmp_path, queue="debug,short") as run:
        run.until(lambda: "Socket timed out on send/recv operation. Trying again" in run.said())
        # The controller takes the job after all, and does so before the run asks again.
        run.send_signal(signal.SIGSTOP)
        try:
            os.kill(controller, signal.SIGCONT)
            wait_for(lambda: site.jobs("all"), pause=0.3)
        finally:
            run.send_signal(signal.SIGCONT)
        run.until(lambda: "in one of debug,short" in run.said())
        site.call("scontrol", "update", "PartitionName=debug", "State=UP")
        run.ends_with(0)
    assert "Job 1 was stopped by the batch system (launch failed requeued held)" in run.said()
    assert sorted(site.jobs("all")) == ["1", "2"]
    assert answer(tmp_path / "results") == expected
    assert not site.jobs("PENDING,RUNNING")

"""Estimators that wait, fail or crash on request."""

import os
import signal
import time
from pathlib import Path

import numpy as np

# The pilot's tasks have at most 12 values of λ; those after it have more.
_LONGEST_PILOT_TASK = 12


def threshold(data, lambdas):
    if len(lambdas) > _LONGEST_PILOT_TASK:
        _wait_at_gate()
    correlations = np.corrcoef(data.T).round(8)
    for position, penalty in enumerate(lambdas):
        if position == _LONGEST_PILOT_TASK:
            _misbehave()
        yield correlations * (abs(correlations) > penalty)


def _wait_at_gate():
    if gate := os.environ.get("TOY_GATE"):
        job = os.environ.get("SLURM_JOB_ID", "local")
        Path(gate, f"{os.getpid()}.{job}").touch()
        deadline = time.monotonic() + 200
        while time.monotonic() < deadline:
            if Path(gate, "open").exists() and not Path(gate, f"except-{job}").exists():
                return
            time.sleep(0.05)


def _misbehave():
    class UnsendableError(Exception):
        def __reduce__(self):
            raise TypeError("this cannot be pickled")

    match os.environ.get("TOY_FAULT"):
        case "raise":
            raise UnsendableError("the toy broke")
        case "memory":
            np.empty(2**60, np.uint8)
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)

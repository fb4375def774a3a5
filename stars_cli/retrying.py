"""Trying again after errors that tend to pass, as on a busy batch system or file server."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from stars_cli.errors import GstarsError

_Value = TypeVar("_Value")


class TransientError(GstarsError):
    """Worth another try. Its message is shown if no try succeeds."""


def pauses(first: float, seconds: float) -> Iterator[float]:
    """They double, up to 32 times the first, and end once they add up to `seconds`."""
    pause = first
    while seconds > 0:
        yield pause
        seconds, pause = seconds - pause, min(2 * pause, 32 * first)


def retried(action: Callable[[], _Value], first_pause: float, seconds: float) -> _Value:
    for pause in pauses(first_pause, seconds):
        try:
            return action()
        except TransientError:
            time.sleep(pause)
    return action()

"""Where a run says what it is doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing. The command line overrides it."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        """Gives a function to call with each number of fits, or of other units, just finished."""
        yield lambda finished: None

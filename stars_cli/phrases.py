"""Times, sizes, counts and names as people read them."""

from collections.abc import Sequence


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    power = next((power for power in (4, 3, 2) if count >= 1000**power), 1)
    amount = count / 1000**power
    return f"{amount:,.{1 if amount < 10 else 0}f} {' kMGT'[power]}B"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    text = text if text.isprintable() else repr(text)[1:-1]  # so that a name cannot steer a terminal
    return f"`{text if len(text) <= 60 else text[:28] + '…' + text[-28:]}`"


def listed(names: Sequence[str], most: int = 3) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more

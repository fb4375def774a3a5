"""What is simulated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    label: str
    graph: str
    n: int
    p: int
    strength: float | None = None
    block_size: int | None = None

    @property
    def name(self) -> str:
        return "-".join(str(part) for part in (self.graph, self.strength, self.n, self.p) if part)

    @property
    def size(self) -> str:
        return f"{self.n} × {self.p}"


SIZES = ((800, 40), (400, 100), (200, 200), (100, 400))


def _at_sizes(label: str, graph: str, strength: float | None, count: int = len(SIZES)) -> list[Setting]:
    return [Setting(label, graph, n, p, strength) for n, p in SIZES[:count]]


GAUSSIAN = [
    *_at_sizes("neighbourhood", "neighborhood", None),
    *_at_sizes("weak hub", "hub", 0.117),
    *_at_sizes("strong hub", "hub", 0.183),
    *_at_sizes("Erdős–Rényi", "erdos-renyi", None),
]
TABLE_1 = [
    *_at_sizes("neighbourhood", "neighborhood", None, 2),
    *_at_sizes("hub, ρ = 1/21", "hub", round(1 / 21, 6), 2),
    *_at_sizes("hub, ρ = 0.183", "hub", 0.183, 2),
]
CLIQUES = [Setting("cliques of 10", "blocks", n, p, block_size=10) for n, p in SIZES[1:3]]
TWO_HUBS = [Setting("two hubs", "hub", 4000, 40, 0.117)]
ISING = [
    Setting(f"{size} blocks of {size}", "ising-powerlaw", 1600, size * size, block_size=size)
    for size in (20, 35, 50)
]

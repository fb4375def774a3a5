"""A matrix that grows at the bottom, block by block."""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data import limits
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix

SPARSE_FROM_CELLS = 10_000_000
_SPARSE_BELOW_DENSITY = 0.25
_ROWS_TO_JUDGE_BY = 1_000_000


class Rows:
    """Dense, until it proves large and mostly zeros."""

    def __init__(self, columns: int, source: Source) -> None:
        self._columns, self._source = columns, source
        self._dense = np.empty((0, columns))
        self._filled = 0
        self._sparse: list[Matrix] = []
        self._non_zero = 0
        self.count = 0

    def add(self, block: Floats, share_read: float) -> None:
        """`share_read` of the file has been seen, which tells how many rows to expect."""
        self.count += len(block)
        self._non_zero += int(np.count_nonzero(block != 0))
        cells, expected = self.count * self._columns, int(self.count / min(share_read, 1))
        is_large = cells >= SPARSE_FROM_CELLS
        is_thin = bool(self._sparse) or self._non_zero < _SPARSE_BELOW_DENSITY * cells
        held = self._non_zero if is_large and is_thin else cells
        self._source.check_size(self.count, self._columns, stored=held)
        is_endless = self.count > _ROWS_TO_JUDGE_BY and expected > 2 * limits.MAX_NAMES
        # Estimates, so only if far past a limit.
        if is_endless or (is_large and held > 2 * limits.MAX_CELLS * share_read):
            self._source.check_size(expected, self._columns)
        is_due = is_thin and self._pending().size >= SPARSE_FROM_CELLS
        if is_due or self._filled + len(block) > len(self._dense):
            if is_large and is_thin:
                self._compress()
            # Room that is never written to takes no memory.
            most = SPARSE_FROM_CELLS if is_thin else limits.MAX_CELLS
            self._make_room(min(int(1.25 * expected), most // self._columns), len(block))
        self._dense[self._filled : self._filled + len(block)] = block
        self._filled += len(block)

    def _make_room(self, rows: int, arriving: int) -> None:
        larger = np.empty((max(rows, 2 * self._filled + arriving), self._columns))
        larger[: self._filled] = self._pending()
        self._dense = larger

    def matrix(self) -> Matrix:
        if not self._sparse:
            return self._pending()
        from scipy import sparse

        self._compress()
        return sparse.vstack(self._sparse, format="csr")

    def _pending(self) -> Floats:
        return self._dense[: self._filled]

    def _compress(self) -> None:
        from scipy import sparse

        self._sparse.append(sparse.csr_array(self._pending()))
        self._filled = 0

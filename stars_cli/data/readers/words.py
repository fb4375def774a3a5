"""Cells that hold words: two-valued variables are coded as 0 and 1, and any other word is an error."""

from collections.abc import Callable, Iterable

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.readers.numbers import MISSING, is_number
from stars_cli.data.source import Source, listed, quoted
from stars_cli.errors import InputError

_TRUE, _FALSE = {"true", "t", "yes", "y", "present"}, {"false", "f", "no", "n", "absent"}
# The words of a pair that alphabetical order would wrongly put first.
_HIGH = _TRUE | {"high", "right", "correct", "agree", "case", "+", "on", "positive", "pos", "1", "ja"}
_MOST_WORDS = 10_000


def is_truth(cell: str) -> bool:
    return cell.lower() in _TRUE or cell.lower() in _FALSE


def is_value(cell: str) -> bool:
    """Whether any method could take the cell as data."""
    return cell in MISSING or is_number(cell) or is_truth(cell)


def are_two_valued(cells: Iterable[str]) -> bool:
    return len({cell.lower() for cell in cells if cell not in MISSING}) <= 2


def is_coding(words: list[str], source: Source) -> bool:
    """Whether these words are a variable. A stray third value is left for the cell's own error."""
    if sum(map(is_truth, words)) > 0.8 * len(words):
        return True
    return source.binary and len(words) > 2 and are_two_valued(words)


class Words:
    """Where words stand in a matrix that is read block by block, by position in row order."""

    def __init__(self, vocabulary: dict[str, int], place: Callable[[int], str], source: Source) -> None:
        self._vocabulary, self._place, self._request = vocabulary, place, source
        self._positions: list[Ints] = []
        self._codes: list[Ints] = []

    def __bool__(self) -> bool:
        return bool(self._codes)

    def add(self, codes: Ints, positions: Ints | int) -> None:
        """`positions` gives that of each code, or that of the first where they follow each other."""
        found = np.flatnonzero(codes >= 0)
        self._codes.append(codes[found])
        self._positions.append(found + positions if isinstance(positions, int) else positions[found])
        if self._request.binary and len(self._vocabulary) <= _MOST_WORDS:
            return
        # No later cell can excuse these, so a large file is not read to its end.
        for word, code in self._vocabulary.items():
            if not is_truth(word):
                at = np.concatenate(self._positions)[np.argmax(np.concatenate(self._codes) == code)]
                raise self._not_a_number(word, at)

    def write_into(self, values: Floats, samples_in: str) -> None:
        positions, codes = np.concatenate(self._positions), np.concatenate(self._codes)
        rows, columns = np.divmod(positions, values.shape[1])
        variables = columns if samples_in == "rows" else rows
        numbers = np.count_nonzero(~np.isnan(values), axis=0 if samples_in == "rows" else 1)
        order = np.argsort(variables, kind="stable")
        words, codings = list(self._vocabulary), set()
        for cells in np.split(order, np.flatnonzero(np.diff(variables[order])) + 1):
            if numbers[variables[cells[0]]]:
                raise self._not_a_number(words[codes[cells[0]]], positions[cells[0]])
            used, which = np.unique(codes[cells], return_inverse=True)
            spellings = [words[code].lower() for code in used]
            coding = self._coding(spellings, which, positions[cells])
            values[rows[cells], columns[cells]] = np.array([coding[word] for word in spellings])[which]
            codings.add(" < ".join(coding))
        self._request.assume(f"words are coded in the order {listed(sorted(codings), 5)}.")

    def _coding(self, spellings: list[str], which: Ints, positions: Ints) -> dict[str, float]:
        levels = sorted(set(spellings), key=lambda word: (word in _HIGH, word))
        if all(map(is_truth, levels)):
            return {word: float(word in _TRUE) for word in levels}
        if len(levels) > 2:
            rarest = np.argmin(np.bincount(which))
            raise self._request.error(
                f"this variable has more than two values ({listed(levels, 5)}), and Ising models take two. "
                "Recode or drop it, or list the words that mean no value in data.missing_values.",
                self._place(int(positions[np.argmax(which == rarest)])),
            )
        return {word: float(rank) for rank, word in enumerate(levels)}

    def _not_a_number(self, word: str, position: int) -> InputError:
        return self._request.error(
            f"{quoted(word)} is not a number. Correct the cell, list it in data.missing_values if it means "
            "no value, or leave it out with data.drop_columns or data.drop_rows.",
            self._place(int(position)),
        )

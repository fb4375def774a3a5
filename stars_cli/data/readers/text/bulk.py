"""Regular lines of a table, parsed all at once. Anything irregular is left to the line-by-line reader."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints

_NEWLINE, _QUOTE, _ZERO = b'\n"0'
_COMMON_MISSING = (b"NA", b"null", b"N/A")
# To the decimal point that Arrow reads. A mark that must not occur becomes one that it refuses.
_TO_POINT = {".": None, ",": bytes.maketrans(b".,", b",."), None: bytes.maketrans(b".", b",")}


class Block(NamedTuple):
    """Lines that all have the same number of cells, none of which needs its quotes."""

    data: bytes
    delimiter: bytes
    ends: Ints  # lines × cells: the position of the delimiter or line break after each
    lengths: Ints

    def texts(self, column: int) -> list[str]:
        # Gathered with the delimiter after each, which then splits them apart again.
        sizes = self.lengths[:, column] + 1
        stops = np.cumsum(sizes)
        gathered = _bytes(self.data)[
            np.arange(stops[-1]) + np.repeat(self.ends[:, column] + 1 - stops, sizes)
        ]
        gathered[stops - 1] = _NEWLINE
        return gathered.tobytes().decode().split("\n")[:-1]

    def numbers(self, columns: slice | Ints, decimal: str | None) -> Floats | None:
        """None unless every cell is a plain number or missing. With no `decimal`, only whole numbers are."""
        lengths = self.lengths[:, columns]
        if not lengths[lengths[:, 0] == 0].any(axis=1).all():
            return None  # a blank row, or a footnote
        whole = self._whole_numbers(columns) if decimal is None else None
        return self._any_numbers(columns, decimal) if whole is None else whole

    def _whole_numbers(self, columns: slice | Ints) -> Floats | None:
        """Counts are the common case, and NumPy reads them in less time than Arrow takes to import."""
        characters, lengths = _bytes(self.data), self.lengths[:, columns]
        is_digit = characters - _ZERO < 10
        strays = np.flatnonzero(~is_digit & (characters != ord(self.delimiter)) & (characters != _NEWLINE))
        is_value = np.zeros(self.ends.shape[1], bool)
        is_value[columns] = True
        if is_value[self.ends.ravel().searchsorted(strays) % len(is_value)].any():
            return None
        if lengths.min() < 1 or lengths.max() > 15:
            return None
        fours, last = _last_four_digits(characters, is_digit), self.ends[:, columns] - 1
        values = fours.take(last).astype(float)
        for place in range(4, lengths.max(), 4):
            longer = np.flatnonzero(lengths > place)
            values.flat[longer] += fours.take(last.take(longer) - place) * 10.0**place
        return values

    def _any_numbers(self, columns: slice | Ints, decimal: str | None) -> Floats | None:
        import pyarrow

        # With the delimiters deleted, the bytes are an Arrow array of strings as they stand.
        characters = self.data.translate(_TO_POINT[decimal], self.delimiter + b"\n")
        offsets = np.zeros(self.lengths.size + 1, np.int32)
        np.cumsum(self.lengths, out=offsets[1:], dtype=np.int32)
        is_number = np.zeros(self.lengths.shape, bool)
        is_number[:, columns] = True
        is_missing = self._are_missing()
        is_number &= ~is_missing
        buffers = [np.packbits(is_number, bitorder="little"), offsets, characters]
        cells = pyarrow.Array.from_buffers(
            pyarrow.string(), is_number.size, list(map(pyarrow.py_buffer, buffers))
        )
        try:
            parsed = np.frombuffer(cells.cast(pyarrow.float64()).buffers()[1], count=is_number.size)
        except pyarrow.ArrowInvalid:
            return None
        values, absent = parsed.reshape(is_number.shape)[:, columns], is_missing[:, columns]
        return np.where(absent, np.nan, values) if absent.any() else values

    def _are_missing(self) -> Bools:
        missing = self.lengths == 0
        for word in _COMMON_MISSING:
            if word[:1] in self.data:
                cells = np.flatnonzero(self.lengths == len(word))
                for back, letter in enumerate(reversed(word), 1):
                    cells = cells[_bytes(self.data).take(self.ends.take(cells) - back) == letter]
                missing.flat[cells] = True
        return missing


def regular_block(text: str, lines: int, delimiter: str) -> Block | None:
    if "#" in text and (text.startswith("#") or "\n#" in text or '\n"#' in text):
        return None
    block = _divided((text if text.endswith("\n") else text + "\n").encode(), lines, delimiter.encode())
    if block and delimiter == " " and ("\t" in text or not block.lengths.all()):
        return None  # aligned in columns
    if block is None or '"' not in text:
        return block
    characters = _bytes(block.data)
    is_quoted = (characters[block.ends - block.lengths] == _QUOTE) & (characters[block.ends - 1] == _QUOTE)
    if 2 * np.count_nonzero(is_quoted & (block.lengths > 1)) != block.data.count(b'"'):
        return None
    return _divided(block.data.translate(None, b'"'), lines, block.delimiter)


def _divided(data: bytes, lines: int, delimiter: bytes) -> Block | None:
    characters = _bytes(data)
    ends = np.flatnonzero((characters == ord(delimiter)) | (characters == _NEWLINE))
    width, uneven = divmod(len(ends), lines)
    if uneven or not (characters[ends[width - 1 :: width]] == _NEWLINE).all():
        return None
    lengths = np.empty(len(ends), np.int32)
    lengths[0] = ends[0] + 1
    np.subtract(ends[1:], ends[:-1], out=lengths[1:], casting="unsafe")
    lengths -= 1
    return Block(data, delimiter, ends.reshape(lines, width), lengths.reshape(lines, width))


def _last_four_digits(characters: Ints, is_digit: Bools) -> Ints:
    """At each digit, the number that it ends, modulo 10,000. Whole-array steps on bytes are vectorised."""
    twos = (characters - _ZERO) * is_digit
    twos[1:] += twos[:-1] * 10 * is_digit[1:]
    fours = twos.astype(np.uint16)
    fours[2:] += (fours[:-2] * 100) * is_digit[1:-1]
    return fours


def _bytes(data: bytes) -> Ints:
    return np.frombuffer(data, np.uint8)

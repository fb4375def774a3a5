"""Names stay text in every output, and can be read back exactly. See docs/outputs.md."""

import re

# What makes a spreadsheet take a cell for a formula, in ASCII and in full width.
_FORMULA_START = r"\s*[=+\-@＝＋－＠]"
# Apostrophes already there count too, or adding one could not be undone.
_NEEDS_APOSTROPHE = re.compile(rf"'*{_FORMULA_START}")
_SIGNED_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Spreadsheets often split at commas, semicolons or spaces as well as at tabs, but not inside quotes.
_NEEDS_QUOTES = re.compile(rf'["\t\n\r]|[,;]{_FORMULA_START}| =')

_ILLEGAL_IN_XML = "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_NEEDS_CODE = re.compile(f"[{_ILLEGAL_IN_XML}]|_(?=x[0-9A-F]{{4}}[_{_ILLEGAL_IN_XML}])")
# A parser would turn literal tabs and line ends in an attribute into spaces.
_XML_REFERENCES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def table_cell(name: str) -> str:
    """A field of a tab-separated table, which no spreadsheet evaluates."""
    if _NEEDS_APOSTROPHE.match(name) and not _SIGNED_NUMBER.fullmatch(name):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def exact_name(cell: str) -> str:
    """Undo the guard against spreadsheet formulas.

    Parameters
    ----------
    cell : str
        Of one of our tables, as a CSV reader gives it.

    Returns
    -------
    str
        The variable's name.

    Examples
    --------
    >>> exact_name("'=SUM(A1)")
    '=SUM(A1)'
    """
    return cell[1:] if cell.startswith("'") and _NEEDS_APOSTROPHE.match(cell) else cell


def xml_text(text: str) -> str:
    """For content or a quoted attribute. Characters that XML cannot hold are spelt `_x001B_`."""
    return _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text).translate(_XML_REFERENCES)


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer a terminal."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)

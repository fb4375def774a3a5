"""MATLAB 7.3 files, which are HDF5 with every matrix transposed."""

from typing import Any

from stars_cli.data import names
from stars_cli.data.source import Source
from stars_cli.data.table import Clue

# Rows and columns are those of the HDF5 dataset, as `data.samples` has always counted them.
TRANSPOSED = Clue("columns", "MATLAB stores the rows of a matrix as columns", 5)
_NOT_NUMBERS = {"char", "cell", "string", "struct", "function_handle", "canonical empty"}


def matlab_class(node: Any) -> str:
    return names.as_name(node.attrs.get("MATLAB_class"))


def is_matlab_clutter(name: str, node: Any) -> bool:
    """Texts, scalars and vectors are two-dimensional there too."""
    kind = matlab_class(node)
    return name.startswith("#") or (bool(kind) and (kind in _NOT_NUMBERS or min(node.shape) < 2))


def cells_of_text(group: Any) -> dict[str, list[str]]:
    """The cell arrays of a group that are lists of names."""
    lists = {}
    for key, node in group.items():
        if hasattr(node, "dtype") and matlab_class(node) == "cell" and 1 in node.shape:
            cells = [group.file[reference] for reference in node[:].ravel()]
            if all(matlab_class(cell) == "char" for cell in cells):
                lists[key] = [
                    names.as_name(cell[:].astype("<u2").tobytes().decode("utf-16-le")) for cell in cells
                ]
    return lists


def tell_of_transposing(shape: tuple[int, int], source: Source) -> None:
    source.assume(
        f"MATLAB's {shape[1]:,} × {shape[0]:,} matrix is stored transposed, so data.samples is columns if "
        "the samples are its rows in MATLAB, and rows if they are its columns."
    )

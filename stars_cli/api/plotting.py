"""The network as a figure for a paper."""

import json
import re
import warnings
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

from stars_cli.api.comparing import Comparison
from stars_cli.api.running import open_run
from stars_cli.api.selection import Selection
from stars_cli.api.settings import PathLike, as_path, progress_for
from stars_cli.errors import GstarsWarning, IncompleteRunError, InputError
from stars_cli.phrases import listed
from stars_cli.report.figure.differences import Differences
from stars_cli.report.figure.filters import EdgeFilter
from stars_cli.report.figure.picture import Picture, Style, comparison_picture, network_picture
from stars_cli.report.formats import PLOT_FORMATS
from stars_cli.report.saving import save
from stars_cli.runs.store.folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NARROWEST, _WIDEST = 60, 600  # millimetres
_MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing from")


def plot(
    source: PathLike | Selection | Comparison,
    file: PathLike | None = None,
    *,
    at: float | str | None = None,
    label: str | None = None,
    color: str | None = None,
    max_labels: int | None = None,
    min_chance: float | None = None,
    between_tables: bool = False,
    module: int | None = None,
    around: str | None = None,
    top: int | None = None,
    compact: bool = False,
    width: float = 180,
    progress: bool = False,
) -> "Figure":
    """Draw a network or a comparison, as `gstars plot` does.

    Parameters
    ----------
    source : path, Selection or Comparison
        A finished run or comparison, or its folder.
    file : path, optional
        Where to save the figure. It ends in .svg, .pdf or .png.
    at : float or str, optional
        Another network than the selected one, as for `Selection.network`.
    label, color : str, optional
        A column of nodes.tsv, or "none". By default, short names; and the table, phylum or module.
    max_labels : int, optional
        Label so many nodes, hubs first. By default, as many as leave the picture clear.
    min_chance, between_tables, module, around, top
        Keep some of the edges, as for `Selection.export`.
    compact : bool
        Lay out afresh what is kept, rather than leave each node where the report has it.
    width : float
        In millimetres. Text keeps its size.
    progress : bool
        Show notes and warnings on standard error.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
    >>> figure = stars_cli.plot(selection, "network.svg", around="V1", width=85)
    """
    file_format = None if file is None else _format_of(Path(file))
    if not (isinstance(width, Real) and _NARROWEST <= width <= _WIDEST):
        raise InputError(
            f"--width {width}: give millimetres from {_NARROWEST} to {_WIDEST}, such as 85 or 180."
        )
    if max_labels is not None and not (isinstance(max_labels, Integral) and max_labels >= 0):
        raise InputError(f"--max-labels {max_labels}: give a whole number from 0 up.")
    kept_by = EdgeFilter(min_chance, between_tables, module, around, top)
    picture = _picture(source, at, kept_by, Style(label, color, max_labels, compact), progress)

    from stars_cli.report.charts.figures import saved_as, settings
    from stars_cli.report.figure.drawing import draw
    from stars_cli.report.figure.sheet import FONTS

    with settings(*FONTS), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH.pattern)
        figure = draw(picture, width * 72 / 25.4)
        if file is not None and file_format:
            save(file, [saved_as(figure, file_format, dpi=min(600, 108_000 / width))])
    remarks = []
    if not any(len(panel.graph.sources) for panel in picture.panels):
        remarks.append("No edge passes the filters." if kept_by else "The network has no edges.")
    missing = {chr(int(found[1])) for each in caught if (found := _MISSING_GLYPH.match(str(each.message)))}
    if missing and file_format != "svg":
        remarks.append(
            f"The font lacks {listed(sorted(missing))}. Save as .svg, which uses the reader's fonts."
        )
    for remark in remarks:
        if progress:
            progress_for(True).warn(remark)
        else:
            warnings.warn(remark, GstarsWarning, stacklevel=2)
    return figure


def _format_of(file: Path) -> str:
    if (ending := file.suffix.lower().removeprefix(".")) not in PLOT_FORMATS:
        raise InputError(f"{file}: the name does not tell the format. End it in .svg, .pdf or .png.")
    return ending


def _picture(
    source: PathLike | Selection | Comparison,
    at: float | str | None,
    kept_by: EdgeFilter,
    style: Style,
    progress: bool,
) -> Picture:
    if not isinstance(source, Selection):
        folder = source.folder if isinstance(source, Comparison) else as_path(source)
        is_compared = (folder / "differences.tsv").exists() or any(folder.glob("group-1*/run.h5"))
        if is_compared and not RunFolder(folder).plan_file.exists():
            if at is not None:
                raise InputError(
                    "A comparison is of the selected networks. For another, plot a group's folder."
                )
            return _comparison_picture(folder, kept_by, style)
        source = open_run(folder, progress=progress)
    if at is None and source.summary.lambda_selected is None:
        penalty = source._result.path[-1].penalty
        raise InputError(
            f"This run selected no network. To draw a fit all the same, add --lambda {penalty:.4g}."
        )
    return network_picture(source._result, source.network(at)._graph, kept_by, style)


def _comparison_picture(folder: Path, kept_by: EdgeFilter, style: Style) -> Picture:
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        groups, folders = summary["groups"], summary["folders"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise IncompleteRunError(
            f"The comparison in {folder} is not finished. Run `gstars compare` again."
        ) from error
    results = [open_run(folder / name)._result for name in folders]
    differences = Differences.read(folder / "differences.tsv", groups, results[0].plan.dataset.variables)
    return comparison_picture(results, differences, kept_by, style)

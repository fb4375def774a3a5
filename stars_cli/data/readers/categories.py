"""The columns of a data frame that are typed as categories, as R's factors are."""

from typing import Any

from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.source import Source
from stars_cli.phrases import counted, listed, quoted

UNORDERED = "unordered-category"


def _places(frame: Any, is_ordered: bool) -> list[int]:
    return [j for j, dtype in enumerate(frame.dtypes) if getattr(dtype, "ordered", None) is is_ordered]


def with_ratings_coded(frame: Any, source: Source) -> Any:
    """Where most columns are ordered, they are a questionnaire's items. A few describe the samples."""
    ordered = _places(frame, True)
    worded = [
        j
        for j in ordered
        if str(frame.columns[j]) not in source.sample_keys
        and not all(is_number(str(level)) for level in frame.dtypes.iloc[j].categories)
    ]
    if not worded or 2 * len(ordered) <= frame.shape[1]:
        return frame
    order = " < ".join(map(str, frame.dtypes.iloc[worded[0]].categories))
    source.note(
        f"the levels of {counted(len(worded), 'ordered column')} count from 1, as in {quoted(order)}."
    )
    frame = frame.copy(deep=False)
    for j in worded:
        codes = frame.iloc[:, j].cat.codes
        frame.isetitem(j, codes.where(codes >= 0) + 1.0)
    return frame


def warn_of_unordered(variables: Any, source: Source) -> None:
    """Of the columns that are read as numbers. If most are unordered, ratings were only typed so."""
    unordered = _places(variables, False)
    names = [str(variables.columns[j]) for j in unordered if variables.iloc[:, j].nunique() > 2]
    if names and 2 * len(unordered) <= variables.shape[1]:
        source.warn(
            f"{listed(names)}: the codes of an unordered category say nothing as numbers, so it cannot be a "
            "node. Name it in metadata.adjust and metadata.categorical, or in data.drop_columns; or save it "
            "as numbers if they are in order.",
            flag=UNORDERED,
        )

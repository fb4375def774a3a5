"""What the names of rows and columns, and the top of a table, say of where the samples are."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from stars_cli.data.layout import names, vendors
from stars_cli.data.layout.cell_values import is_value
from stars_cli.data.layout.preview import Preview
from stars_cli.data.source import Source
from stars_cli.data.table import Basis, Evidence
from stars_cli.phrases import quoted

_NAMES_JUDGED = 200
_FEWEST_NAMES = 4
_FEWEST_FROM_DATABASE = 20
_SURELY_VARIABLES = 4.5
_REMAINDER = (
    r"(?i:un(?:assigned|classified|known|grouped|mapped|integrated|identified)|others?|rest|remainder)"
)
_COLUMNS_AT_EACH_END = 30


class _Kind(NamedTuple):
    label: str
    weight: float  # for variables; negative for samples
    pattern: str = ""


# The first that fits most of the names counts.
_KINDS = (
    _Kind("lineages", 6, r"(?:[a-z]{1,2}|D_\d)__|(?:Root|Bacteria|Archaea|Eukaryota|Fungi)[;|.]"),
    _Kind(
        "sample accessions",
        -5,
        r"(?:GSM|[SED]R[RSX]|SAM[NED][AG]?|ACH-|HG0|NA[012])\d{3}|(?:TCGA|GTEX|TARGET)[-.]|\d{5,9}\.\d{6,}$"
        r"|(?:.*[-_:])?[ACGT]{12,18}(?:[-._]\d+)?$|R_\w{15}$",
    ),
    _Kind(
        "file names",
        -5,
        r"(?i).*\.(?:[bs]am|f(?:ast)?q|cel|raw|mzx?ml|wiff|fcs|idat|genes\.results)\b|.*_S\d+_L00\d"
        r"|.*_Abundance(?:-RPKs)?$|.*_(?:profiled?|metaphlan\w*|bugs_list)$",
    ),
    _Kind(
        "accessions of genes, taxa or compounds",
        4.5,
        r"(?i:(?:\w{1,3}_)?(?:z?otu|asv|esv|gene|taxon|taxa|probe|protein|metabolite|snp)[-_. ]?\d)|.*_[as]t$"
        r"|ENS[A-Z]*[GTP]\d|[NX][MRP]_\d|ILMN_|A_\d\d_P|cg\d{8}|rs\d{3}|FBgn|WBGene|AT[1-5]G\d"
        r"|Y[A-P][LR]\d{3}[WC]|(?:K|ko|map)\d{5}\b|A0A\w{7}|seq\.\d+\.\d"
        r"|UniRef\d|GO:|PF\d{5}|COG\d|HMDB\d|CHEBI|(?:EC:)?\d\.\d+\.\d+\.\d+\b|(?:sp|tr)\|"
        r"|(?:[a-z]{3}-)?(?:mi[Rr]|let)-\d|[0-9a-f]{32}$|[ACGT]{40}|chr\w+[:_]\d|\S*PWY|\S+: [a-zA-Z]{3}",
    ),
    _Kind(
        "masses or lipids",
        3.5,
        r"M\d+T\d+|(?:mz|m/z)\W?\d|[\d.]+(?:m/z|n)$|X?\d+\.\d+[/_@]\d+(?:\.\d+)?$|FT\d{3}"
        r"|[A-Za-z]{2,6}[ (](?:[dOP]-?)?\d\d:\d",
    ),
    _Kind(
        "sample codes",
        -3.5,
        r"(?i)(?:samples?|subj(?:ect)?|patient|participant|person|donor|mouse|site|plot|obs|id|s)[-_. ]?\d"
        r"|(?:.*[-_. ])?(?:rep(?:licate)?[-_. ]?\d"
        r"|(?:ctrl|control|treated|wt|ko|tumou?r|normal)(?:[-_. \d]|$))",
    ),
    _Kind("dates", -3, r"\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{2}"),
    # UniProt's; those that a clinic might give its patients are left out.
    _Kind("accessions", 3.5, r"(?!P[01]0[01]\d\d)[OPQ]\d[A-Z\d]{3}\d\b"),
    _Kind("masses", 2.5, r"[1-9]\d{1,3}\.\d{3,5}$"),
    _Kind("species", 2.5, r"[A-Z][a-z]+(?:us|a|um|er|[eia]s|o|on)[ _.][a-z]{3,}\D*$"),
    _Kind(
        "numbered variables", 1.5, r"(?i)(?:[vxgq]|var|variable|item|feature|marker|node|pos|peak)[-_. ]?\d+$"
    ),
)
_DATABASE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d{11}|\S+_at$|ILMN_\d|UniRef\d|GO:\d|HMDB\d|(?:EC:)?\d\.\d+\.\d+\.\d+\b|\S*PWY"
)
_KEGG_ID = re.compile(r"K([0-2]\d{4})\b")
_KEGG_SPAN = 15_000  # that any long list of them covers
_NUMBERS = _Kind("numbers", -0.5)
_SERIES = _Kind("a series of codes", -0.75)
_ITEMS = _Kind("numbered words", 0.75)
_SYMBOLS = _Kind("symbols", 2.5)
_WORDS = _Kind("words", 1.25)
_UNKNOWN = _Kind("other names", 0)
# Variables go unnamed less often than samples do, and rows are numbered by more programs than columns are.
_UNNAMED_ROWS, _UNNAMED_COLUMNS = _Kind("only numbered", -2), _Kind("only numbered", -1)


def name_evidence(rows: Sequence[str] | None, columns: Sequence[str] | None) -> list[Evidence]:
    evidence = []
    down, across = _kind(rows, _UNNAMED_ROWS), _kind(columns, _UNNAMED_COLUMNS)
    if columns and columns[0] == "V1":  # as R names any columns
        across = _UNNAMED_COLUMNS
    if down.label != across.label and abs(lead := down.weight - across.weight) >= 0.5:
        reason = f"its rows are {_described(down, rows)} and its columns {_described(across, columns)}"
        basis: Basis = "database" if across.weight < 0 and _are_from_database(rows or []) else "names"
        evidence.append(Evidence("columns" if lead > 0 else "rows", reason, abs(lead), basis))
    for labels, axis, samples_in in ((rows, "row", "columns"), (columns, "column", "rows")):
        ends = [*labels[:50], *labels[-50:]] if labels else []
        if name := next(
            (name for name in ends if vendors.is_summary_row(name) or vendors.is_stratum(name)), None
        ):
            evidence.append(Evidence(samples_in, f"it has a {axis} {quoted(name)}", 4))  # type: ignore[arg-type]
        if name := next(filter(names.is_trait, ends), None):
            evidence.append(Evidence(samples_in, f"it has a {axis} {quoted(name)}", 2, "names"))  # type: ignore[arg-type]
    return evidence


def heading_evidence(heading: str) -> list[Evidence]:
    """From the heading of the ids. `Sample` counts for less, since it may as well head the header."""
    reason = f"its rows are headed {quoted(heading)}"
    if names.heads_variables(heading):
        return [Evidence("columns", reason, 6)]
    if names.mentions_samples(heading):
        return [Evidence("rows", reason, 2, "names")]
    return [Evidence("columns", reason, 3.5, "names")] if names.mentions_variables(heading) else []


def unlike_at_ends(labels: Sequence[str]) -> list[int]:
    """The names before and after an unbroken run of lineages or accessions that makes up most of them."""
    kind = _kind(labels, _UNKNOWN)
    if kind.weight < _SURELY_VARIABLES:
        return []
    fits = re.compile(f"{kind.pattern}|.*;|{_REMAINDER}").match
    first, last = (len(list(takewhile(lambda name: not fits(name), end))) for end in (labels, labels[::-1]))
    if not first + last or not all(map(fits, labels[first : len(labels) - last])):
        return []
    ends = [*range(first), *range(len(labels) - last, len(labels))]
    # Beside numbered taxa or genes, one of special interest often goes by its name.
    return [j for j in ends if kind.label == "lineages" or names.mentions_fact(labels[j])]


def _are_from_database(labels: Sequence[str]) -> bool:
    """A clinic's codes may look like KEGG's, but are not so widely scattered."""
    some = labels[:: max(1, len(labels) // _NAMES_JUDGED)]
    if len(labels) < _FEWEST_FROM_DATABASE:
        return False
    numbers = [int(found[1]) for found in map(_KEGG_ID.match, some) if found]
    if len(numbers) > len(some) / 2:
        return max(numbers) - min(numbers) > min(20 * len(labels), _KEGG_SPAN)
    return sum(map(bool, map(_DATABASE_ID.match, some))) > len(some) / 2


def _described(kind: _Kind, labels: Sequence[str] | None) -> str:
    is_named = labels and kind not in (_UNNAMED_ROWS, _UNNAMED_COLUMNS)
    return f"{kind.label} ({quoted(labels[len(labels) // 2])})" if labels and is_named else kind.label


def _kind(labels: Sequence[str] | None, unnamed: _Kind) -> _Kind:
    if labels is None or list(labels[:9]) in (
        [str(i + first) for i in range(len(labels[:9]))] for first in (0, 1)
    ):
        return unnamed
    some = labels[:: max(1, len(labels) // _NAMES_JUDGED)]

    def mostly(pattern: str) -> bool:
        return sum(map(bool, map(re.compile(pattern).match, some))) > len(some) / 2

    if known := next((kind for kind in _KINDS if mostly(kind.pattern)), None):
        return known
    if len(some) < _FEWEST_NAMES:
        return _UNKNOWN
    if mostly(r"[\d.]+$"):
        return _NUMBERS
    # A study's samples are named after a few patterns, and things in nature each in its own way.
    if len({re.sub(r"\d+(?:[A-Za-z]\b)?", "0", name) for name in some}) <= len(some) / 2:
        return _SERIES if mostly(r"(?![a-z]{4})") else _ITEMS
    if mostly(r"[A-Z]{2}[A-Z\d-]{0,8}$|[A-Z][a-z]{1,5}\d+[a-z]?\d*$|[a-z]{3}[A-Z]$"):
        return _SYMBOLS
    return _WORDS if mostly(r".*[A-Za-z][a-z]{2}") else _UNKNOWN


def layout_evidence(
    preview: Preview, id_column: int | None, free: list[int], text: list[int], source: Source
) -> list[Evidence]:
    """From the heading of the ids, and from the rows and columns that describe the others."""
    evidence = [] if id_column is None else heading_evidence(preview.heading(id_column))
    if id_column is not None and any(map(names.LINEAGE.match, preview.column(id_column))):
        evidence.append(Evidence("columns", "its rows are named by lineage", 1))
    if classes := _class_rows(preview):
        # The corner then names the header, as the other rows' first cells name them.
        evidence = [clue for clue in evidence if clue.samples_in == "columns"]
        named = [name for name in classes if names.is_class(name) or names.is_trait(name)]
        # A spec that drops such a row may be for a table whose variables have types.
        basis: Basis = "signature" if set(named) - set(source.settings.drop_rows) else "names"
        evidence.append(
            Evidence("columns", f"its header has a row {quoted(classes[0])}", 6 if named else 3, basis)
        )
    elif id_column is not None and names.heads_samples(preview.heading(id_column)):
        # Samples too have a `lineage`, which the spec must then leave out.
        picked = names.picked_columns(preview.header or [], Source(source.settings))
        free = sorted(set(free).intersection(picked))
    strongest = {}
    for clue in sorted(_column_evidence(preview, free, text, source), key=lambda clue: clue.weight):
        if id_column is not None or clue.weight >= 6:
            strongest[clue.samples_in] = clue
    return [*evidence, *strongest.values()]


def _class_rows(preview: Preview) -> list[str]:
    return [
        name
        for name, cells in preview.describing_rows.items()
        if 1 < len(set(cells[-20:])) <= len(cells[-20:]) / 2 + 1
        and not name.lower().startswith(("unit", "header row"))
    ]


def _column_evidence(preview: Preview, free: list[int], text: list[int], source: Source) -> list[Evidence]:
    def describes(j: int) -> bool:
        return j in text or names.heads_annotation(preview.heading(j))

    # Annotations stand together before or after the samples, and a measured variable anywhere.
    outer = {*takewhile(describes, free), *takewhile(describes, reversed(free))}
    ends = sorted({*free[:_COLUMNS_AT_EACH_END], *free[-_COLUMNS_AT_EACH_END:]})
    telling = [j for j in ends if names.describes_variables_only(preview.heading(j))]
    outer.update(telling if len(telling) > 2 else ())
    evidence = []
    for j in ends:
        heading = preview.heading(j)
        reason = f"it has a column {quoted(heading)}"
        is_taxonomic = names.heads_taxonomy(heading) or heading.lower() in ("kingdom", "phylum")
        if heading in source.sample_keys:
            evidence.append(Evidence("rows", reason, 6))
        elif is_taxonomic and not all(map(is_value, preview.column(j))):
            evidence.append(Evidence("columns", reason, 6))
        elif j in outer and (j in telling or (j in text and names.heads_variables(heading))):
            evidence.append(Evidence("columns", reason, 4, "names"))
        elif j in text and names.is_class(heading) and not names.heads_annotation(heading):
            evidence.append(Evidence("rows", reason, 3, "names"))
    return evidence

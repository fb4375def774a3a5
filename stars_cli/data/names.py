"""What the names of rows and columns tell."""

import fnmatch
import re
from collections.abc import Sequence

from stars_cli.data.source import Source, listed

_SAMPLE = r"sample|subject|patient|participant|respondent|specimen|individual|person|donor|barcode|obs"
_VARIABLE = r"z?otu|asv|gene|probe|probeset|taxon|taxa|clade|transcript|ensembl|ensemblgene|entrez|entrezgene"
# These may as well name one measured variable, so they count only above a column of names.
_MAYBE_VARIABLE = r"feature|variable|protein|metabolite|compound|pathway|genefamily|symbol|taxonomy|lineage"
_ENDING = r"s?(ids?|names?|symbol|no|nr|num|number|code)?"

_SAMPLE_HEADING = re.compile(rf"({_SAMPLE}|observation){_ENDING}|cell(id|barcode)")
_VARIABLE_HEADING = re.compile(rf"({_VARIABLE}){_ENDING}|idref|hybridizationref")
_MAYBE_VARIABLE_HEADING = re.compile(rf"({_MAYBE_VARIABLE}){_ENDING}")
_COUNTER_HEADING = re.compile(r"ids?|index|idx|rows?(id|names?|no|num|number)?|names?|date|unnamed0|")
_ID_ENDING = re.compile(r"[\W_](id|ID|Id)$|[a-z](ID|Id)$")
_TAXONOMY = {"taxonomy", "taxon", "consensuslineage", "lineage"}
_ANNOTATION = _TAXONOMY | {
    *("description", "ncbitaxid", "cladetaxid", "taxid", "confidence", "entrezgeneid", "entrezid"),
    *("chr", "chromosome", "start", "end", "strand", "length"),
    *("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species"),
}

LINEAGE = re.compile(r"[kd]__[^|;]*[|;] ?p__")
_VARIABLE_NAME = re.compile(r"(z?otu|asv|gene|taxon|probe|ens[a-z]*[gt])[-_. ]?\d|.*_at$|[a-z]__", re.I)
_SAMPLE_NAME = re.compile(r"(sample|subject|patient|gsm|[sed]r[rs])[-_. ]?\d|tcga[-.]", re.I)
_BREAK = re.compile(r"\s*[\n\r\v\f\x1c-\x1e\x85\u2028\u2029]\s*")


def _squeezed(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def heads_samples(heading: str) -> bool:
    return bool(_SAMPLE_HEADING.fullmatch(_squeezed(heading)))


def heads_variables(heading: str) -> bool:
    squeezed = _squeezed(heading)
    return bool(_VARIABLE_HEADING.fullmatch(squeezed) or _MAYBE_VARIABLE_HEADING.fullmatch(squeezed))


def heads_ids(heading: str) -> bool:
    """Whether a column of this name holds ids, even if they are numbers."""
    squeezed = _squeezed(heading)
    if not squeezed:
        return heading == "#"
    if squeezed.endswith("id") and heads_variables(heading):
        return True
    patterns = (_SAMPLE_HEADING, _VARIABLE_HEADING, _COUNTER_HEADING)
    return any(pattern.fullmatch(squeezed) for pattern in patterns) or bool(_ID_ENDING.search(heading))


def heads_taxonomy(heading: str) -> bool:
    return _squeezed(heading) in _TAXONOMY


def heads_annotation(heading: str) -> bool:
    return _squeezed(heading) in _ANNOTATION


def look_like_variables(names: Sequence[str]) -> bool:
    return _mostly(_VARIABLE_NAME, names)


def look_like_samples(names: Sequence[str]) -> bool:
    return _mostly(_SAMPLE_NAME, names)


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    first = names[:50]
    return sum(bool(pattern.match(name)) for name in first) > len(first) / 2


def as_name(value: object) -> str:
    """Text on one line: a break is only the wrapping of a spreadsheet cell."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", errors="replace")
    name = "" if value is None else str(value).strip()
    return name if name.isprintable() else _BREAK.sub(" ", name).replace("\0", "").strip("\ufeff\u200b")


def as_names(texts: list[str]) -> list[str]:
    return list(map(str.strip if "".join(texts).isprintable() else as_name, texts))


def matches(wanted: Sequence[str], names: Sequence[str], key: str, source: Source) -> set[str]:
    """The names that a key's entries give, literally or as `*` patterns. Each entry must give one."""
    present, found = set(names) if wanted else set(), set()
    for entry in wanted:
        hits = [entry] if entry in present else [name for name in names if fnmatch.fnmatchcase(name, entry)]
        if not hits:
            from stars_cli.spec.messages import did_you_mean

            advice = did_you_mean(entry, names[:50_000]) or f" It has {listed(names, 6)}."
            raise source.error(f"data.{key} names `{entry}`, which is not in the table.{advice}")
        found.update(hits)
    return found


def picked_columns(names: Sequence[str], source: Source) -> list[int]:
    """The positions that `columns` and `drop_columns` leave."""
    settings = source.settings
    dropped = matches(settings.drop_columns, names, "drop_columns", source)
    wanted = matches(settings.columns, names, "columns", source) if settings.columns else set(names)
    kept = [j for j, name in enumerate(names) if name in wanted and name not in dropped]
    if len(kept) < len(names):
        source.note(f"data.columns and data.drop_columns leave {len(kept):,} of {len(names):,} columns.")
    return kept

"""Short labels: a gene's symbol in place of its probe, and a taxon in place of its lineage or id."""

import re
from typing import NamedTuple, get_args

from stars_cli.data.dataset import Dataset
from stars_cli.network.graph import Graph
from stars_cli.report.escaping import printable
from stars_cli.runs.result import Result
from stars_cli.spec.data import Rank

_LONGEST = 30
_SYMBOL_HEADINGS = (
    re.compile(r"(gene|hgnc|hugo|mgi)?symbols?"),
    re.compile(r"(external|pg)?(gene|feature|metabolite|compound)(short)?names?|(pg)?genes?|name|label"),
)
_NO_NAME = re.compile(
    r"\W*|_+|NA|nan|None|(.*[_ ])?(un(classified|assigned|identified|known|cultured)).*", re.I
)
_SPECIES = re.compile(r"[A-Z][a-z]{3,}[ _][a-z]{2,}")
_LATIN_SPECIES = re.compile(r"[A-Z][a-z]+(?:us|a|um|er|[eia]s|o|ae)[ _][a-z]{2,}")
# An id has digits or is a sequence, and a lineage has separators.
_CODE_OR_LINEAGE = re.compile(r"[\d;|]|^[ACGT]{20}|^[a-z]__")


class Label(NamedTuple):
    text: str
    is_italic: bool = False


def short_labels(dataset: Dataset) -> list[Label]:
    annotations, size = dataset.annotations, len(dataset.variables)
    symbols = _symbols(annotations) or [""] * size
    ranks = [rank for rank in get_args(Rank) if rank in annotations and rank != "strain"]
    has_species, labels = bool(ranks) or _are_species(dataset.variables), []
    for node, (name, symbol) in enumerate(zip(dataset.variables, symbols, strict=True)):
        if symbol and not _NO_NAME.fullmatch(symbol):
            label = Label(re.split(r" /// |;", symbol)[0])
        elif has_species and _SPECIES.match(name) and not re.search("[;|]", name):
            label = Label(_spaced(name), is_italic=True)
        elif ranks and _CODE_OR_LINEAGE.search(name):
            label = _taxon({rank: annotations[rank][node] for rank in ranks}) or Label(_last_part(name))
        else:
            label = Label(_last_part(name))
        labels.append(Label(shortened(label.text), label.is_italic))
    return labels


def with_genera(dataset: Dataset) -> dict[str, list[str]]:
    """The annotations, with a genus for variables that are named as species but have no taxonomy."""
    if "genus" in dataset.annotations or not _are_species(dataset.variables):
        return dataset.annotations
    genera = [re.split("[ _]", name)[0] if _SPECIES.match(name) else "" for name in dataset.variables]
    return dataset.annotations | {"genus": genera}


def weights_of(result: Result, graph: Graph) -> str:
    """Completes "Weights are …"."""
    return "partial correlations" if graph.is_by_chances else result.method.weights


def shortened(text: str, longest: int = _LONGEST) -> str:
    """Cut in the middle, since names that begin alike often differ at their end."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest - 11].rstrip()}…{text[-10:].lstrip()}"


def folded(text: str) -> str:
    """For matching what a user types: `prevotella copri` is `Prevotella_copri`."""
    return re.sub(r"[\s_]+", " ", text).strip().lower()


def _are_species(names: list[str]) -> bool:
    """One name that looks Latin may be `Water intake`."""
    return 4 * sum(map(bool, map(_LATIN_SPECIES.match, names))) > len(names)


def _symbols(annotations: dict[str, list[str]]) -> list[str] | None:
    for pattern in _SYMBOL_HEADINGS:
        for heading, cells in annotations.items():
            if pattern.fullmatch(re.sub(r"[\W_]", "", heading.lower())):
                return cells
    return None


def _taxon(lineage: dict[str, str]) -> Label | None:
    """The lowest rank that has a name."""
    for rank, name in reversed(lineage.items()):
        if not _NO_NAME.fullmatch(name):
            if rank == "species" and name[0].islower():  # an epithet alone, as Greengenes has it
                name = f"{lineage.get('genus', '')} {name}".strip()
            return Label(_spaced(name), is_italic=rank in ("genus", "species"))
    return None


def _spaced(taxon: str) -> str:
    words = re.sub(r"(?<=[a-z]{2})_(?=\w)|_(?=[a-z]{2})", " ", taxon).replace(" bacterium ", " ")
    words = re.sub(" unclassified$", " sp.", words)
    genus, _, rest = words.partition(" ")
    return f"{genus[0]}. {rest}" if len(words) > _LONGEST and _SPECIES.fullmatch(words) else words


def _last_part(name: str) -> str:
    """Of a lineage that was not split into ranks."""
    if len(name) <= _LONGEST or len(parts := re.split(r"[;|]", name)) < 3:
        return name
    named = (re.sub(r"^\s*([a-z]__)?", "", part) for part in reversed(parts))
    return next((part for part in named if not _NO_NAME.fullmatch(part)), name)

"""What the names of rows and columns tell."""

import fnmatch
import re
from collections.abc import Sequence

from stars_cli.data.source import Source
from stars_cli.phrases import listed

_SAMPLE = r"sample|subject|patient|participant|respondent|specimen|individual|person|donor|barcode|obs"
_VARIABLE = r"z?otu|asv|gene|probe|probeset|taxon|taxa|clade|transcript|ensembl|ensemblgene|entrez|entrezgene"
# These may as well name one measured variable, so they count only above a column of names.
_MAYBE_VARIABLE = r"feature|variable|protein|metabolite|compound|pathway|genefamily|symbol|taxonomy|lineage"
_ENDING = r"s?(ids?|names?|symbol|no|nr|num|number|code)?"
_SAMPLE_HEADING = re.compile(rf"({_SAMPLE}|observation){_ENDING}|cell(id|barcode)")
_VARIABLE_HEADING = re.compile(
    rf"({_VARIABLE}){_ENDING}|idref|(hybridization|compositeelement)ref|entitystableid|representativesequence"
    r"|(hugo|hgnc|mgi)symbol|consensustaxonomy"
)
_MAYBE_VARIABLE_HEADING = re.compile(rf"({_MAYBE_VARIABLE}){_ENDING}")
_SUMMARY_ROW_HEADING = re.compile(r"ids?|index|idx|rows?(id|names?|no|num|number)?|names?|date|unnamed0|")
_ID_ENDING = re.compile(r"[\W_](id|ID|Id)$|[a-z](ID|Id)$")
_TAXONOMY = {"taxonomy", "taxon", "consensuslineage", "lineage"}
# Headings of columns that describe variables. The second kind may describe samples too, or be measured.
_OF_VARIABLES = re.compile(
    r"(external|hgnc|hugo|mgi|ncbi|first)?(gene|transcript|protein|probe|metabolite|compound)s?"
    r"(names?|symbols?|(bio)?type|title|length|description|ids?|accessions?)"
    r"|(hgnc|hugo|mgi)symbol|entrez(gene)?(id)?|ensembl\w*|refseq\w*|uniprot\w*|biotype|cytoband|locusid"
    r"|(ncbi|clade)?tax(onomy)?id|taxonomylvl|taxlevel|lvltype|additionalspecies|eff(ective)?length|exonlength|contiglen(gth)?"
    r"|chr|chrom|chromosome(name)?|seqnames?|strand|mz|mzmed|rtmed|(molecular)?formula|adduct(type|ion)?"
    r"|inchi(key)?|smiles|hmdb(id)?|kegg(id)?|pubchem(id)?|(super|sub)pathway|fastaheaders?|molweight(kda)?"
    r"|basemean|log2foldchange|logfc|logcpm|lfcse|aveexpr|padj|adjpval(ue)?|gweight"
)
_MAYBE_OF_VARIABLES = re.compile(
    r"description|annotation|confidence|(start|end)(pos|position)?|(sequence)?length|width|gc(content|percent)?"
    r"|domain|(super)?kingdom|phylum|class|order|family|genus|species|rank|genes?|symbol|name|identifier"
    r"|accession|locus|sequence|(exact|monoisotopic|neutral)?mass|retention(time|index)\w*|rtmin|cas"
    r"|[pq]val(ue)?|fdr|stat|detectionpval(ue)?\d*|numberofproteins|url"
)
# Of those, the ones that a study may give a sample: a germinal centre, a marginal zone, an infant's formula.
_MAYBE_SAMPLE = re.compile(r"gc|mz|cas|stat|fdr|formula|mass|width|rank|locus|name|symbol|sequence|smiles")
_NOT_IDS = re.compile(
    r"description|(ncbi|clade)?tax(onomy)?id|entrez(gene)?id|chr|chromosome|start|strand|cytoband"
    r"|domain|kingdom|phylum|class|order|family|genus|species"
)
_LONE_SAMPLE = re.compile(
    r"control|ctrl|blank|mock|ref(erence)?|input|wt|wild|pool(ed)?|qc|neg(ative)?|pos(itive)?|ntc|water|normal"
    r"|baseline|untreated|vehicle|dmso|standard|parent(al)?|inoculum|donor|undetermined|sample"
)
_SUMMARY = re.compile(r"mean|avg|average|median|min|max|sum|sd|stdev|cv|variance|score|prevalence")
_CLASS = re.compile(
    r"(sub)?class(es)?|labels?|groups?|conditions?|treatment|phenotype|diagnosis|(sample)?type"
)
_LABEL = re.compile(r"class(label)?|labels?|group")
_TRAIT = re.compile(
    r"age|sex|gender|bmi|height|weight|education|batch(id)?|(body)?site|tissue|time(point)?|day|visit|disease"
    r"|genotype|country|diet|ph|temperature|injectionorder"
)
_CIRCUMSTANCE = re.compile(
    r"(year|month|week|day)s?|depth|latitude|longitude|elevation|replicate|plot|cage|plate|run|dose"
)
_VARIABLE_WORD = re.compile(
    rf"({_VARIABLE}|{_MAYBE_VARIABLE}|hugo|peptide|peak|mirna|snp|marker|analyte|lipid|function|ko|contig"
    r"|target|tracking|uniprot|biochemical|cpg|mz)s?"
)
_SAMPLE_WORD = re.compile(rf"({_SAMPLE}|observation|cell|run|mouse|animal|plot|station)s?(ids?|names?)?")
LINEAGE = re.compile(r"[kd]__[^|;]*[|;] ?p__")
_VARIABLE_NAME = re.compile(r"(z?otu|asv|gene|taxon|probe|ens[a-z]*[gt])[-_. ]?\d|.*_at$|[a-z]__", re.I)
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
    patterns = (_SAMPLE_HEADING, _VARIABLE_HEADING, _SUMMARY_ROW_HEADING)
    return any(pattern.fullmatch(squeezed) for pattern in patterns) or bool(_ID_ENDING.search(heading))


def heads_taxonomy(heading: str) -> bool:
    return _squeezed(heading) in _TAXONOMY


def heads_annotation(heading: str) -> bool:
    squeezed = _squeezed(heading)
    return bool(
        squeezed in _TAXONOMY or _OF_VARIABLES.fullmatch(squeezed) or _MAYBE_OF_VARIABLES.fullmatch(squeezed)
    )


def may_name_sample(heading: str) -> bool:
    return bool(_MAYBE_SAMPLE.fullmatch(_squeezed(heading)))


def cannot_head_ids(heading: str) -> bool:
    squeezed = _squeezed(heading)
    return squeezed in _TAXONOMY or bool(_NOT_IDS.fullmatch(squeezed))


def describes_variables_only(heading: str) -> bool:
    return bool(_OF_VARIABLES.fullmatch(_squeezed(heading)))


def heads_lone_sample(heading: str) -> bool:
    """Whether a study may well name one sample so, outside its series."""
    return any(map(_LONE_SAMPLE.fullmatch, _words(heading)))


def is_class(name: str) -> bool:
    """Whether this names the groups that samples fall into."""
    return is_label(name) or bool(_CLASS.fullmatch(_squeezed(name)))


def is_label(name: str) -> bool:
    """Whether this names classes, and hardly a variable, even if they are coded as numbers."""
    is_marked = name.startswith("#CLASS")  # as MicrobiomeAnalyst does
    return is_marked or bool(_LABEL.fullmatch(_squeezed(name)))


def is_trait(name: str) -> bool:
    """Whether this names something that is commonly noted of samples."""
    return bool(_TRAIT.fullmatch(_squeezed(name)))


def mentions_samples(heading: str) -> bool:
    return heads_samples(heading) or any(map(_SAMPLE_WORD.fullmatch, _words(heading)))


def mentions_fact(heading: str) -> bool:
    """Whether it has a word for something that is noted of samples."""
    patterns = (_TRAIT, _CLASS, _CIRCUMSTANCE)
    return any(
        pattern.fullmatch(word) for word in (_squeezed(heading), *_words(heading)) for pattern in patterns
    )


def mentions_summary(heading: str) -> bool:
    return any(map(_SUMMARY.fullmatch, _words(heading)))


def mentions_variables(heading: str) -> bool:
    return any(map(_VARIABLE_WORD.fullmatch, _words(heading)))


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading).lower())


def look_like_variables(names: Sequence[str]) -> bool:
    """Whether they are numbered genes or taxa."""
    first = names[:50]
    return sum(bool(_VARIABLE_NAME.match(name)) for name in first) > len(first) / 2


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

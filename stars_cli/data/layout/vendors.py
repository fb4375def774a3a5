"""What the tables of well-known tools hold besides their data. To know another tool, add a row."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from stars_cli.data.layout import names
from stars_cli.data.table import Side, taken

_HEADINGS_AT_EACH_END = 60


class Vendor(NamedTuple):
    """Every field but `name` and `samples_in` holds regular expressions for whole names.

    In those for headings, case does not count and a space stands for any punctuation, since R turns
    `LFQ intensity` into `LFQ.intensity`.
    """

    name: str
    signs: tuple[str, ...] = ()  # headings that show the tool, if all are there
    samples_in: Side = "columns"
    cells: str = ""  # where the signs are everyday words: what most cells under the last one look like
    ids: tuple[str, ...] = ()  # the heading of the ids, best first
    column_groups: tuple[str, ...] = ()  # the headings of the data, best first; other columns are not data
    repeats_headings: bool = False  # its families have the same headings, under a banner
    others: str = ""  # headings of columns that are not data
    others_until: str = ""  # the heading of the last of such columns
    type_row: str = ""  # a header row that shows the tool, and says what each column holds
    other_types: str = ""  # its words for columns that are not data
    own_summary_rows: str = ""  # names of variables that are none, in this tool's tables alone
    # These hold in any table, because merging a tool's files loses its headings.
    summary_rows: str = ""  # names of variables that are none
    beside_them: str = ""  # more of those, which are data unless another stands with them
    strata: str = ""  # what follows `total|` in the name of a part of that total
    flags: str = ""  # headings of columns in which + marks a variable that is none


# fmt: off
VENDORS = (
    # Sequencing reads
    Vendor("htseq-count",
         summary_rows="X?__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique).*"
                  "|too_low_aQual|alignment_not_unique", beside_them="ambiguous|no_feature|not_aligned"),
    Vendor("STAR", summary_rows="N_(unmapped|multimapping|noFeature|ambiguous)"),
    Vendor("featureCounts", ("geneid", "chr", "start", "end", "strand"), ids=("geneid",)),
    Vendor("salmon", ("effectivelength", "numreads"), column_groups=("numreads",)),
    Vendor("kallisto", ("eff length", "est counts"), column_groups=("est counts",)),
    Vendor("RSEM", ("effective length", "expected count"), column_groups=("expected count",)),
    Vendor("Cufflinks", ("tracking id", "locus"), ids=("tracking id",), column_groups=(".+ fpkm",)),
    Vendor("miRDeep2", ("mirna", "read count", "precursor"), others="read count|total|.+ norm"),
    Vendor("MAGeCK", ("sgrna", "gene"), ids=("sgrna",)),
    Vendor("HOMER", ("transcript repeatid.*", "annotation divergence"), ids=("transcript repeatid.*",),
         others_until="annotation divergence"),
    Vendor("HapMap", ("rs", "alleles", "qccode"), ids=("rs",), others_until="qccode"),
    Vendor("a table of genome positions", ("chr|chrom|chromosome|seqnames", "start|pos|position|bp"),
         cells=r"\d{4}.*",
         ids=("(gene|phenotype|peak|probe|variant|snp|rs|p)(id| id)|peakid.*|snp|marker|id|name|gene",),
         others="pos|bp|stop|cm|ref|alt|qual|(peak )?score|focus ratio.*|distance to tss|gid"),
    Vendor("PLINK", ("fid", "iid", "pat", "mat"), "rows", ids=("iid",), others_until="phenotype"),
    # Arrays
    Vendor("a GEO data set", ("id ref", r"gsm\d+"), ids=("id ref",), column_groups=(r"gsm\d+",)),
    Vendor("a PCL table", ("name", "gweight"), cells=r"[01]([.,]\d+)?", own_summary_rows="EWEIGHT"),
    Vendor("NanoString", ("code class|codeclass", "name|probe name"), ids=("name|probe name",),
         summary_rows=r"(POS|NEG)_[A-H]\([\d.]+\)"),
    Vendor("CIBERSORT", ("mixture|input sample", "rmse"), "rows",
         others="p value|(pearson )?correlation|rmse|absolute score.*"),
    # Microbiomes
    Vendor("HUMAnN", ("(pathway|gene family) humann.*",),
         summary_rows=r"((READS_)?UNMAPPED|UNINTEGRATED)(\|.*)?",
         beside_them=r"(UNGROUPED|UniRef\d+_unknown)(\|.*)?", strata="unclassified|[gs]__.*"),
    Vendor("Bracken", ("taxonomy id", "taxonomy lvl"), ids=("name",),
         column_groups=(".+ num", ".+ frac", "new est reads")),
    Vendor("KrakenTools", ("tot all", "lvl type"), ids=("name",), column_groups=("(?!tot ).+ all",)),
    Vendor("mothur's summary", ("taxlevel", "rankid", "taxon"), ids=("taxon",),
         others="taxlevel|rankid|daughterlevels|total"),
    Vendor("MetaBAT", ("contigname", "totalavgdepth"), others="totalavgdepth|.+ var"),
    Vendor("CoverM", (".+ (relative abundance|mean|rpkm|tpm|read count)", "genome|contig"),
         cells=".*[A-Za-z].*",
         column_groups=(".+ read count", ".+ relative abundance", ".+ tpm", ".+ rpkm",
                   ".+ trimmed mean", ".+ mean"),
         own_summary_rows="unmapped"),
    Vendor("a QIIME 2 bar plot", ("index", "([kd]|d_0)__.+|(bacteria|archaea|eukaryota|fungi);.+"), "rows",
         ids=("index",), column_groups=(".*(;|__).*|unassigned",)),
    Vendor("QIIME 2 metadata", samples_in="rows", type_row="q2 types", other_types="categorical"),
    # Proteins
    Vendor("Perseus", ("t (majority )?protein ids",), ids=("t (majority )?protein ids",),
         others="[tcnm]: .+"),
    Vendor("MaxQuant", ("(majority )?protein ids|leading (razor )?proteins?",
                      "id|peptides|score|.*intensity.*"),
         ids=("protein ids", "majority protein ids", "sequence", "id"),
         column_groups=("lfq intensity .+", r"reporter intensity corrected \d+ .+",
                   r"reporter intensity corrected \d+", r"reporter intensity \d+ .+",
                   "ratio h l normalized .+", r"intensity (?!.*___\d|[lmh]$|\d$).+", "ibaq (?!peptides$).+"),
         others="id|(razor )?(unique )?peptides|score|intensity|ibaq|ms ms count",
         summary_rows="(CON|REV)__[A-Za-z].{4,}",
         flags="(c )?(reverse|decoy|(potential )?contaminant|only identified by site)"),
    Vendor("FragPipe", ("protein id", ".+ (intensity|spectral count)"),
         ids=("modified sequence", "peptide sequence", "index", "protein", "protein id"),
         column_groups=(".+ maxlfq intensity", ".+ razor intensity",
                   r".+(?<!unique)(?<!total)(?<!lfq) intensity",
                   ".+ total intensity", ".+(?<!unique)(?<!total)(?<!combined) spectral count"),
         summary_rows=r"(contam|rev)_(sp|tr)\|.*"),
    Vendor("TMT-Integrator", ("index", "referenceintensity"), ids=("index",),
         others_until="referenceintensity"),
    Vendor("DIA-NN", ("protein group", "protein (ids|names)", "genes"),
         ids=("precursor id", "protein group"),
         others="n (proteotypic )?sequences|proteotypic|precursor charge",
         summary_rows=r"(cRAP-|Cont_)[A-Z]\d[A-Z\d]{3}\d.*"),
    Vendor("Spectronaut", (r"pg protein(group|accession)s",),
         ids=("eg precursorid", "pg protein(group|accession)s"),
         column_groups=(".+ pg quantity", ".+ eg totalquantity.*", ".+ pg ms2quantity"), others="(pg|eg) .+"),
    Vendor("Proteome Discoverer", ("accession", r"abundances? (normalized |scaled )?f\d.+|unique peptides"),
         ids=("accession",),
         column_groups=(r"abundances normalized f\d.+", r"abundance f\d.+", r"abundances scaled f\d.+",
                   "abundances grouped (?! ?(cv|count|standard error) ).+")),
    Vendor("SomaScan", ("plateid", "sampleid", r"seq \d+ \d+"), "rows", ids=("sampleid",),
         column_groups=(r"seq \d+ \d+",)),
    # Metabolites
    Vendor("MZmine", ("row id", "row m z"), ids=("row id",), column_groups=(".+ peak area", ".+ peak height"),
         others="row .+"),
    Vendor("MZmine 3", ("id", "datafile .+"), ids=("id",),
         column_groups=("datafile .+ area", "datafile .+ height")),
    Vendor("MS-DIAL", ("alignment id", "average rt.*"), ids=("alignment id",),
         others_until="ms ms spectrum|ei spectrum", type_row="batch id", other_types="average|stdev"),
    Vendor("MAVEN", ("metagroupid", "goodpeakcount"), ids=("compound", "groupid"), others_until="parent"),
    Vendor("MetaboLights", ("database identifier", "smallmolecule abundance sub"),
         ids=("metabolite identification",), others_until="smallmolecule abundance (stdev |std error )?sub"),
    Vendor("MetaboScape", ("feature id", "pepmass"), ids=("feature id",), others_until="maxintensity",
         others="shared name|rt|pepmass|ccs|sigma score"),
    Vendor("Progenesis", ("compound|accession", "chromatographic peak width min|highest mean( condition)?"),
         ids=("compound|accession",), repeats_headings=True,
         others_until="minimum cv|maximum abundance|isotope distribution|lowest mean( condition)?",
         others="(fragmentation )?score|(mass|retention time) error .+|isotope similarity|accepted .+|adducts"
                "|compound link"),
    Vendor("XCMS", ("mzmin", "rtmin", "npeaks"), ids=("row id|row names|feature id",),
         column_groups=(".+ (cdf|mzx?ml)",), others_until="npeaks",
         others="isotopes|pcgroup|ms level|peakidx"),
    Vendor("Compound Discoverer", ("rt min", "calc mw|molecular weight|m z", "(norm )?area .+"),
         column_groups=("norm area .+", "area (?!max).+")),
    Vendor("Metabolon", ("biochemical.*", "super pathway"), ids=("biochemical.*",),
         others="pathway sortorder|platform|ri"),
    Vendor("a table of peaks", ("rt|rt min|rt s|time|retention time.*", "m z|mz"),
         cells=r"\d\d[.,]\d{3,}|\d{3,4}[.,]\d+",
         others="rt|rt min|rt s|time|charge"),
    # Surveys and clinics
    Vendor("cBioPortal", samples_in="rows", type_row="string", other_types="string"),
    Vendor("Qualtrics", ("end ?date", "progress|finished", "response ?id|duration in seconds"), "rows",
         ids=("response ?id",),
         others="(start|end|recorded) ?date|status|response type|ip ?address|progress|duration in seconds"
                "|finished|recipient.+|external ?(data)? ?reference|location ?(latitude|longitude|accuracy)"
                "|distribution ?channel|user ?language"
                "|q (recaptcha|relevantid|ballotbox|datapolicy|totalduration).*|.+ text"
                "|.+ (first click|last click|page submit|click count)"),
    Vendor("older Qualtrics", samples_in="rows", type_row="responseid",
         others="location(latitude|longitude|accuracy)",
         other_types="responseset|name|externaldatareference|(email|ip)address|status"
                     "|(start|end)date|finished"),
    Vendor("SurveyMonkey", ("respondent id", "collector id"), "rows", ids=("respondent id",),
         others=r"collector id|(start|end) date|(ip|email) address|(first|last) name|custom data \d+"),
    Vendor("LimeSurvey", ("submitdate", "lastpage"), "rows", ids=("id",),
         others="(submit|start)date|lastpage|startlanguage|seed|token|datestamp|ipaddr|refurl"),
    Vendor("REDCap", ("record id|redcap .+", ".+ complete"), "rows", cells="[012]|(in)?complete|unverified",
         others="redcap .+|.+ (complete|timestamp)"),
)
# fmt: on

# Where a merged table has several columns for each sample, the words that tell them apart, best first.
_MEASURES = (
    *("(expected|raw|read|est) counts?|(num|raw)?(reads|counts?)|num", "tpm", "fpkm|rpkm", "cpm"),
    *("(normali[sz]ed|norm) counts?", "scaled estimate", "frac(tion)?|percent|pct", "(avg )?(signal|beta)"),
    *("intensity", "area", "height", "cov(erage)?", "(eff |effective )?length", "detection( p ?val(ue)?)?"),
)
# Those that no study would call a group of its samples, as it may `beta` or `CoV`.
_PLAIN_MEASURES = "counts?|reads|tpm|[fr]pkm|cpm|avg signal|intensity|area"


@cache
def heading_pattern(pattern: str) -> re.Pattern[str]:
    spaced = pattern.replace(" ?", r"[\W_]*").replace(" ", r"[\W_]+")
    return re.compile(rf"\W*+(?:{spaced})\W*" if pattern else "(?!)", re.I)


def matching(pattern: str, headings: Sequence[str]) -> list[int]:
    fits = heading_pattern(pattern).fullmatch
    return [j for j, heading in enumerate(headings) if fits(heading)]


def find_vendor(
    header: Sequence[str], header_rows: Mapping[str, list[str]], rows: Sequence[Sequence[str]], samples: str
) -> Vendor | None:
    """`rows` are the first few, and `samples` is the setting."""
    size = len(header)
    places = [j for j in range(size) if min(j, size - 1 - j) < _HEADINGS_AT_EACH_END]
    ends = taken(header, places)
    for vendor in VENDORS:
        if samples not in ("auto", vendor.samples_in):
            continue
        if not vendor.signs and vendor.type_row and matching(vendor.type_row, list(header_rows)):
            return vendor
        if vendor.signs and all(matching(sign, ends) for sign in vendor.signs):
            j = places[matching(vendor.signs[-1], ends)[0]]
            if (
                not vendor.cells
                or samples == "columns"
                or _fits_cells(vendor, header[0], [row[j] for row in rows])
            ):
                return vendor
    return None


def _fits_cells(vendor: Vendor, corner: str, cells: list[str]) -> bool:
    if vendor.samples_in == "columns" and names.mentions_samples(corner):
        return False
    return sum(bool(re.fullmatch(vendor.cells, cell, re.I)) for cell in cells) > len(cells) / 2


def other_columns(vendor: Vendor, header: Sequence[str], header_rows: Mapping[str, list[str]]) -> set[int]:
    """The columns that the tool is known to fill with something else than data."""
    others = set(matching(vendor.others, header))
    others.update(range(max(matching(vendor.others_until, header), default=-1) + 1))
    for name, cells in header_rows.items():
        if heading_pattern(vendor.type_row).fullmatch(name):
            others.update(matching(vendor.other_types, cells))
    return others


def measure_column_groups(headings: Sequence[str]) -> list[list[int]]:
    """The columns of each measure, best first, if the same samples have several."""
    middle, measures = len(headings) // 2, "|".join(_MEASURES)
    some = [*headings[:12], *headings[middle:][:12], *headings[-12:]]
    if len(matching(f".+ ({measures})|({measures}) .+", some)) < 2:
        return []
    column_groups, seen = [], set[str]()
    for measure in sorted(_MEASURES, key=lambda words: "norm" not in words):  # or `counts` would take them
        pattern = heading_pattern(f"(?P<before>.+?) (?:{measure})|(?:{measure}) (?P<after>.+)")
        found = {j: pattern.fullmatch(heading) for j, heading in enumerate(headings) if heading not in seen}
        samples = {match["before"] or match["after"]: j for j, match in found.items() if match}
        if len(samples) > 2:
            seen.update(headings[j] for j in samples.values())
            column_groups.append((_MEASURES.index(measure), samples))
    best, *rest = [
        samples for _, samples in sorted(column_groups, key=lambda column_group: column_group[0])
    ] or [{}]
    alike = [samples for samples in rest if samples.keys() == best.keys()]
    is_most = len(best) * (1 + len(alike)) > len(headings) / 2
    if alike and is_most:
        return [list(samples.values()) for samples in (best, *alike)]
    return [list(best.values())] if _has_companions(best, headings) else []


def _has_companions(column_group: dict[str, int], headings: Sequence[str]) -> bool:
    """Whether the samples of a plain measure recur under headings that are not known."""
    members, samples = set(column_group.values()), list(column_group)[:20]
    if not samples or not matching(f"(.+ )?({_PLAIN_MEASURES})( .+)?", [headings[min(members)]]):
        return False
    rest = [heading for j, heading in enumerate(headings) if j not in members]
    return all(not name.isdecimal() and any(name in heading for heading in rest) for name in samples)


def repeated_blocks(headings: Sequence[str]) -> list[list[int]]:
    """The first column of each heading that repeats, and then the second."""
    places: dict[str, list[int]] = {}
    for j, heading in enumerate(headings):
        places.setdefault(heading, []).append(j)
    return list(map(list, zip(*(found for found in places.values() if len(found) > 1), strict=False)))


def is_summary_row(name: str) -> bool:
    return bool(_summary_rows().fullmatch(name))


def summary_rows_among(variables: Sequence[str], own: str) -> set[str]:
    """`own` are those of the tool that wrote the table."""
    found = set(filter(_summary_rows().fullmatch, variables))
    for vendor in VENDORS:
        if vendor.beside_them and any(re.fullmatch(vendor.summary_rows, name) for name in found):
            found.update(filter(re.compile(vendor.beside_them).fullmatch, variables))
    if own:
        found.update(filter(re.compile(own).fullmatch, variables))
    return found


def is_stratum(name: str) -> bool:
    total, _, part = name.partition("|")
    return bool(part) and "__" not in total[:4] and bool(_strata().fullmatch(part))


def is_flag(heading: str) -> bool:
    return any(heading_pattern(vendor.flags).fullmatch(heading) for vendor in VENDORS if vendor.flags)


@cache
def _summary_rows() -> re.Pattern[str]:
    return re.compile("|".join(vendor.summary_rows for vendor in VENDORS if vendor.summary_rows))


@cache
def _strata() -> re.Pattern[str]:
    return re.compile("|".join(vendor.strata for vendor in VENDORS if vendor.strata))

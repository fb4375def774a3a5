"""Invented tables in the layouts of real tools, read as a new user would: `init`, and then its spec."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data.saving import initialised, load, write

from stars_cli.data.layout.finding import find_layout
from stars_cli.data.layout.sheet import Sheet
from stars_cli.data.layout.vendors import vendors
from stars_cli.data.pipeline import load_dataset, read_table
from stars_cli.data.readers.detection import read_raw_table
from stars_cli.data.samples.metadata import describe_samples
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec, MetadataSpec

LAYOUTS = Path(__file__).parent / "layouts"
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text())

RANDOM = np.random.default_rng(5)
SAMPLES = [f"K{i:02}" for i in range(1, 15)]
GENES = ["ALB", "BRCA2", "CANX", "DUSP4", "FLT3", "GATA6", "HELLS", "LYZ", "NGF"]
# As the files have it, with the samples in columns.
COUNTS = pd.DataFrame(RANDOM.poisson(RANDOM.lognormal(4, 1, (9, 1)), (9, 14)), GENES, SAMPLES)
NUMBERS = RANDOM.permutation(900)[:9] + 100
GROUPS = ["ill", "well"] * 7


def table_at(path, **settings):
    return read_table(Source(DataSpec(path=path, **settings)))


@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if expected["n"]])
def test_layout(name):
    expected = EXPECTED[name]
    settings, dataset = initialised(LAYOUTS / name)
    assert dataset.matrix.shape == (expected["n"], expected["p"])
    assert (dataset.samples[0], dataset.variables[0]) == (
        expected["first_sample"],
        expected["first_variable"],
    )
    assert settings.transform in expected.get("transform", [settings.transform])
    assert "orientation" not in dataset.flags
    # Without `init`'s word on the layout, the same is read.
    unaided = table_at(LAYOUTS / name, duplicates=settings.duplicates, missing_values=settings.missing_values)
    assert (unaided.samples, unaided.variables) == (dataset.samples, dataset.variables)


def test_taxonomy_given_as_data_points_to_annotations():
    with pytest.raises(InputError, match=r"this is a taxonomy.* data.annotations"):
        initialised(LAYOUTS / "qiime2_taxonomy.qza")


@pytest.mark.parametrize(
    ("name", "sample_metadata"),
    [
        ("lefse_table.txt", {"oxygen": "Mid_O2", "body_site": "ear"}),
        ("metaboanalyst_columns.csv", {"Groups": "After"}),
        ("qiime2_metadata_types.tsv", {"mouse_id": "400", "cage": "7", "site": "palm"}),
    ],
)
def test_class_rows_and_categorical_columns_describe_the_samples(name, sample_metadata):
    assert {
        key: cells[0] for key, cells in table_at(LAYOUTS / name).sample_columns.items()
    } == sample_metadata
    assert any(
        f"may name these facts: `{next(iter(sample_metadata))}`" in note
        for note in load(LAYOUTS / name).notes
    )


def test_measured_row_with_the_name_of_a_class_is_a_variable(tmp_path):
    text = COUNTS.rename(index={"ALB": "phenotype"}).to_csv(index_label="variable")
    np.testing.assert_array_equal(table_at(write(tmp_path / "a", text)).values, COUNTS.T)


@pytest.mark.parametrize(
    "name", ["cbio_clinical.txt", "qiime2_metadata_types.tsv", "lefse_table.txt", "maxquant_semicolons.txt"]
)
def test_layout_reads_the_same_from_a_workbook_or_with_commas(tmp_path, name):
    cells = pd.read_csv(LAYOUTS / name, sep="\t", header=None, dtype=str)
    cells.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    write(tmp_path / "a.csv", "Saved again\n" + cells.to_csv(header=False, index=False))
    expected = table_at(LAYOUTS / name)
    for path in tmp_path.iterdir():
        table = table_at(path)
        assert table.sample_columns == expected.sample_columns
        np.testing.assert_array_equal(table.values, expected.values)


def test_spaces_between_decimal_commas(tmp_path):
    text = (COUNTS / 8 + 0.5).to_csv(sep=" ", decimal=",", header=False, index=False)
    np.testing.assert_array_equal(
        table_at(write(tmp_path / "a", text), samples="rows").values, COUNTS / 8 + 0.5
    )


def test_questions_describe_the_variables():
    table = table_at(LAYOUTS / "qualtrics_three_headers.csv")
    assert list(table.annotations) == ["description"]
    assert table.annotations["description"][1] == "How much do you like bruna?"
    assert table.sample_columns["Duration (in seconds)"][:2] == ["343", "589"]


def described(before, *column_groups, after=None, sep="\t"):
    """`column_groups` are patterns for the headings of the counts, and then of other measures."""
    blocks = [
        (COUNTS + k).rename(columns=column_group.format)
        for k, column_group in enumerate(column_groups or ["{}"])
    ]
    parts = [pd.DataFrame(before, GENES), *reversed(blocks), pd.DataFrame(after or {}, GENES)]
    return pd.concat(parts, axis=1).to_csv(sep=sep, index=False)


def under(rows, text):
    header, _, body = text.partition("\n")
    return "".join(line + "\n" for line in [header, *("\t".join(map(str, row)) for row in rows)]) + body


def above(rows, text):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows) + text


def answers(before, after=None):
    return pd.concat(
        [pd.DataFrame(before, SAMPLES), COUNTS.T, pd.DataFrame(after or {}, SAMPLES)], axis=1
    ).to_csv(sep="\t", index=False)


def with_rows(*names):
    return pd.concat([COUNTS, pd.DataFrame(9999, list(names), SAMPLES)]).to_csv(sep="\t")


OTHERS = {
    "DIA-NN": described(
        {"Protein.Group": GENES, "Protein.Names": "X_HUMAN", "Genes": GENES, "N.Sequences": NUMBERS},
        "D:\\{}.raw",
    ),
    "FragPipe": described(
        {"Protein": GENES, "Protein ID": NUMBERS, "Combined Spectral Count": NUMBERS},
        *("{} MaxLFQ Intensity", "{} Intensity", "{} Unique Spectral Count", "{} Spectral Count"),
    ),
    "MaxQuant through R": described(
        {"Protein.IDs": GENES, "Peptides": NUMBERS, "Intensity": NUMBERS},
        "LFQ.intensity.{}",
        "iBAQ.{}",
        after={"id": range(9)},
    ),
    "Spectronaut": described(
        {"PG.ProteinGroups": GENES, "PG.Qvalue": 0.01}, "[1] {}.PG.Quantity", "[1] {}.PG.IBAQ"
    ),
    "MZmine": described(
        {"row ID": GENES, "row m/z": NUMBERS / 7, "row retention time": 2.5},
        "{}.mzML Peak area",
        after={"": ""},
        sep=",",
    ),
    "MS-DIAL": above(
        [
            ["", "", "Class", *GROUPS, "NA"],
            ["", "", "Injection order", *range(14), "NA"],
            ["", "", "Batch ID", *[1] * 14, "Average"],
        ],
        described(
            {"Alignment ID": GENES, "Average Rt(min)": NUMBERS / 9, "MS/MS spectrum": "35.1:9 36.2:7"},
            after={"ill": 5.5},
        ),
    ),
    "peaks": described({"": GENES, "mz": NUMBERS / 7, "rt": NUMBERS / 99}),
    "MetaBAT": described(
        {"contigName": GENES, "contigLen": NUMBERS, "totalAvgDepth": 7.5}, "{}.bam", "{}.bam-var"
    ),
    "KrakenTools": described(
        {"#perc": 1.5, "tot_all": NUMBERS},
        "{}_all",
        "{}_lvl",
        after={"lvl_type": "S", "taxid": NUMBERS, "name": GENES},
    ),
    "counts and TPM": described({"id": GENES, "gene_length": NUMBERS}, "{}_count", "{}_TPM", "FPKM.{}"),
    "DESeq2": described({"": GENES, "baseMean": 5.5, "log2FoldChange": -1.5, "pvalue": 0.2, "padj": 0.4}),
    "bare length": described({"": GENES, "Length": NUMBERS}),
    "an id of its own": described({"feature": GENES, "panel_id": NUMBERS}),
    "symbols that became dates": described({"probe": GENES, "alias": ["44621", *GENES[1:]]}),
    "an empty column": described({"gene": GENES, "remark": "NA"}),
    "BED": described({"#chr": 1, "start": NUMBERS, "end": NUMBERS + 1, "gene_id": GENES}),
    "Firehose": under(
        [["Composite Element REF", *["log2 ratio"] * 14]], described({"Hybridization REF": GENES})
    ),
    "numbered classes": under([["Label", *[0, 1] * 7]], described({"Sample": GENES})),
    "classes above the names": above([["diet", *GROUPS]], described({"sample": GENES})),
    "mixed facts": under([["age", *range(30, 44)], ["sex", *"fm" * 7]], described({"ID": GENES})),
    "old htseq": with_rows("no_feature", "ambiguous", "alignment_not_unique"),
    "HUMAnN 4": with_rows("READS_UNMAPPED", "ALB|s__Fictus_alba.t__SGB1", "UNGROUPED|unclassified"),
    "transposed STAR": COUNTS.T.assign(N_unmapped=9999).to_csv(),
    "units": under([["", *["mg/L"] * 8, "%"]], answers({"sample": SAMPLES})),
    "QIIME 1 mapping": under([["#A study of things"]], answers({"#SampleID": SAMPLES})),
    "older Qualtrics": under(
        [["ResponseID", "Status", "Finished", *[f"Why {i}?" for i in range(9)]]],
        answers({"V1": SAMPLES, "V7": 0, "V10": 1}),
    ),
    "FlowJo": pd.concat([COUNTS.T, COUNTS.T.agg(["mean", "std"]).set_axis(["Mean", "SD"]).round(1)]).to_csv(),
    "MicrobiomeAnalyst": under(
        [["#CLASS:health", *GROUPS], ["#CLASS:day", *[1, 2] * 7]], described({"#NAME": GENES})
    ),
    "pandas": COUNTS.set_axis([SAMPLES, GROUPS], axis=1)
    .rename_axis(index="gene", columns=["", "group"])
    .to_csv(),
    "Xena": described({"sample": GENES}),
    "Progenesis": above(
        [
            [""] * 5 + ["Normalised abundance"] + [""] * 13 + ["Raw abundance"],
            [""] * 5 + (["ill"] + [""] * 13) * 2,
        ],
        pd.concat(
            [
                pd.DataFrame(
                    {"Compound": GENES, "m/z": NUMBERS / 7, "Chromatographic peak width (min)": 0.1}, GENES
                ),
                pd.DataFrame({"Max Fold Change": 1.5, "Minimum CV%": "---"}, GENES),
                *(COUNTS, COUNTS + 1),
                pd.DataFrame({"Accepted Compound ID": "", "Score": NUMBERS / 20}, GENES),
            ],
            axis=1,
        ).to_csv(sep="\t", index=False),
    ),
    "MetaboScape": described(
        {
            "SHARED_NAME": range(1, 10),
            "FEATURE_ID": GENES,
            "RT": 5.5,
            "PEPMASS": NUMBERS / 7,
            "MaxIntensity": 9,
        }
    ),
    "XCMS with CAMERA": described(
        {"mzmed": NUMBERS / 7, "mzmin": 1.5, "rtmin": 2.5, "npeaks": 9, "sample": 3, "row ID": GENES},
        "{}.mzXML",
    ),
    "MZmine 3": described(
        {"id": GENES, "mz": NUMBERS / 7, "area": 5.5, "rt": 2.5},
        "datafile:{}.mzML:area",
        "datafile:{}.mzML:fwhm",
    ),
    "HOMER": described(
        {"Transcript/RepeatID (cmd=analyzeRepeats.pl rna)": GENES, "chr": "chr1", "start": 5000, "Copies": 1}
        | {"Annotation/Divergence": "A|B|-|1p|ncRNA"},
        "tags/{} FPKM",
    ),
    "HapMap": described(
        {"rs#": GENES, "alleles": "A/G", "chrom": 1, "pos": NUMBERS, "assembly#": 38, "QCcode": "NA"}
    ),
    "mOTUs": "# git tag version 3\n# call: motus merge\n"
    + described({"#consensus_taxonomy": GENES, "NCBI_tax_id": NUMBERS}),
    "mothur's summary": under(
        [[0, 0, "Root", 1, 999, *COUNTS.sum()], [1, 0.1, "Bacteria", 9, 999, *COUNTS.sum()]],
        described(
            {
                "taxlevel": 2,
                "rankID": [f"0.1.{i}" for i in range(9)],
                "taxon": GENES,
                "daughterlevels": 0,
                "total": 9,
            }
        ),
    ),
    "KrakenTools' ranks": under(
        [[99.5, 999, *COUNTS.sum(), "D", 2, "Bacteria"]],
        described(
            {"#perc": 1.5, "tot_all": NUMBERS},
            "{}_all",
            after={"lvl_type": "S", "taxid": NUMBERS, "name": GENES},
        ),
    ),
    "CoverM": under([["unmapped", *[9] * 14]], described({"Genome": GENES}, "{}.fq Relative Abundance (%)")),
    "MAVEN": described(
        {"metaGroupId": 0, "goodPeakCount": 3, "compound": GENES, "ppmDiff": 0.5, "parent": NUMBERS / 7}
    ),
    "MetaboLights": described(
        {
            "database_identifier": "CHEBI:1",
            "metabolite_identification": GENES,
            "reliability": 2,
            "smallmolecule_abundance_sub": "",
        }
    ),
    "Proteome Discoverer": described(
        {"Accession": GENES, "# Unique Peptides": 2},
        "Abundances (Grouped): {}",
        "Abundances (Grouped) CV [%]: {}",
    ),
    "GenomeStudio": described({"PROBE_ID": GENES}, "{}.AVG_Signal", "{}.BEAD_STDERR", "{}.NARRAYS"),
    "measures of its own": described({"lipid": GENES, "Class": "PC"}, "Area[{}]", "Rt[{}]"),
    "a flag": described({"OTU": GENES, "chimera": "N"}),
    "GC content": described({"gene": GENES, "GC": NUMBERS / 999}),
    "PLINK": answers({"FID": 1, "IID": SAMPLES, "PAT": 0, "MAT": 0, "SEX": 2, "PHENOTYPE": -9}),
    "regions": described({"seqnames": 1, "start": NUMBERS * 1000, "score": 5, "name": GENES}),
    "HUMAnN": described({"# Pathway HUMAnN v4.0": GENES}),
    "Cufflinks": described({"tracking_id": GENES, "locus": "chr1:5-9"}, "{}_FPKM", "{}_conf_lo"),
    "miRDeep2": described(
        {"#miRNA": GENES, "read_count": NUMBERS, "precursor": "mir", "total": NUMBERS}, "{}", "{}(norm)"
    ),
    "MAGeCK": described({"sgRNA": GENES, "Gene": "TP53"}),
    "PCL": under([["EWEIGHT", "", "", *[1] * 14]], described({"UID": GENES, "NAME": "a gene", "GWEIGHT": 1})),
    "NanoString": under(
        [["Positive", "POS_A(128)", *[9999] * 14]], described({"Code Class": "Endogenous", "Name": GENES})
    ),
    "CIBERSORT": answers({"Mixture": SAMPLES}, {"P-value": 0.01, "Correlation": 0.5, "RMSE": 0.9}),
    "Perseus": described({}, after={"N: Peptides": NUMBERS, "T: Protein IDs": GENES}),
    "TMT-Integrator": described({"Index": GENES, "NumberPSM": NUMBERS, "ReferenceIntensity": 20.5}),
    "Compound Discoverer": described(
        {"Name": GENES, "Calc. MW": NUMBERS / 7, "RT [min]": 2.5, "Area (Max.)": 999}, "Area: {}.raw"
    ),
    "Metabolon": described(
        {"PATHWAY_SORTORDER": NUMBERS, "BIOCHEMICAL": GENES, "SUPER_PATHWAY": "Lipid", "RI": 900}
    ),
    "Luminex": answers({"Sample": SAMPLES, "Location": "1(1,A1)"}, {"Total Events": range(900, 914)}),
    "SurveyMonkey": answers({"Respondent ID": SAMPLES, "Collector ID": 4321, "Start Date": "2031-03-01"}),
    "LimeSurvey": answers({"id": SAMPLES, "submitdate": "2031-03-01", "lastpage": 3, "seed": range(50, 64)}),
    "SoSci Survey": answers(
        {"CASE": SAMPLES, "QUESTNNR": "base", "STARTED": "2031-03-01"}, {"TIME_SUM": 300}
    ),
    "REDCap": answers({"record_id": SAMPLES, "redcap_event_name": "base"}, {"labs_complete": 2}),
}


ONLY_INIT_TURNS = ("bare length", "Xena")


@pytest.mark.parametrize("name", OTHERS)
def test_other_layout_gives_the_values_alone(tmp_path, name):
    path = write(tmp_path / "table", OTHERS[name])
    settings, unaided = initialised(path)[0], Source(DataSpec(path=path))
    tables = [read_table(Source(settings)), read_table(unaided)]
    assert ("orientation" in unaided.flags) == (name in ONLY_INIT_TURNS)
    for table in tables[: 1 if name in ONLY_INIT_TURNS else 2]:
        assert table.variables == GENES
        assert all(own in name for own, name in zip(SAMPLES, table.samples, strict=True))
        np.testing.assert_array_equal(table.values, COUNTS.T)


LINEAGES = [f"d__Bacteria;p__{gene}" for gene in GENES]
# With the columns that only `init` leaves out.
DOUBTFUL = {
    "headings of its own": (
        described({"gene": GENES, "share of repeats": NUMBERS / 999}, after={"exons": NUMBERS % 4}),
        ["share of repeats", "exons"],
    ),
    "summaries": (described({"gene": GENES}, after={"Max Count": COUNTS.max(axis=1)}), ["Max Count"]),
    "numbered classes": (answers({"Sample": SAMPLES, "Label": [0, 1] * 7}), ["Label"]),
    "a bar plot with its index renamed": (
        COUNTS.T.set_axis(LINEAGES, axis=1)
        .assign(year=[2008, 2009] * 7, days=range(14))
        .to_csv(index_label="swab"),
        ["year", "days"],
    ),
    "facts before taxa": (
        COUNTS.T.set_axis([f"OTU_{i}" for i in range(8)] + ["Others"], axis=1)
        .assign(pH=6.5)
        .iloc[:, [9, *range(9)]]
        .to_csv(),
        ["pH"],
    ),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_doubtful_column_is_set_aside_by_init_and_warned_of_by_a_run(tmp_path, name):
    text, doubted = DOUBTFUL[name]
    path = write(tmp_path / "table", text)
    settings, dataset = initialised(path)
    assert settings.annotation_columns == doubted
    assert dataset.matrix.shape == COUNTS.T.shape
    unaided = load(path)
    assert set(doubted) <= {*unaided.samples, *unaided.variables}
    for read, is_warned in ((unaided, True), (dataset, False), (load(path, conventions=False), False)):
        assert any("If they are not data" in warning for warning in read.warnings) == is_warned


def test_regions_without_names_keep_their_positions(tmp_path):
    table = table_at(write(tmp_path / "a", described({"#'chr'": "chr1", "'start'": NUMBERS * 100})))
    assert table.annotations["'start'"] == list(map(str, NUMBERS * 100))
    np.testing.assert_array_equal(table.values, COUNTS.T)


def test_sample_ids_beat_the_plates_before_them(tmp_path):
    path = write(tmp_path / "a", answers({"PlateId": ["A", "B"] * 7, "SampleId": SAMPLES}))
    assert initialised(path)[1].samples == SAMPLES


@pytest.mark.parametrize("title", ["", "Taxonomy of run 4\n", "Taxonomy\t\t\n"])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_annotations_under_a_title_or_with_the_names_last(tmp_path, title, order):
    known = pd.DataFrame({"Feature ID": GENES, "Taxon": LINEAGES, "Confidence": 0.9}).iloc[:, order]
    annotations = write(tmp_path / "b", title + known.to_csv(sep="\t", index=False))
    dataset = load(write(tmp_path / "a", COUNTS.T.to_csv()), annotations=annotations)
    assert (dataset.annotations["phylum"], dataset.annotations["Confidence"][0]) == (GENES, "0.9")


def test_named_species_beside_numbered_ones_is_a_variable(tmp_path):
    names = [*(f"OTU_{i}" for i in range(8)), "E_coli"]
    dataset = initialised(write(tmp_path / "a", COUNTS.T.set_axis(names, axis=1).to_csv()))[1]
    assert dataset.variables == names


def test_rank_picks_among_listed_ranks(tmp_path):
    path = write(tmp_path / "a", OTHERS["mothur's summary"])
    assert load(path, rank="phylum").variables == GENES


@pytest.mark.parametrize("heading", ["{}.bracken_num", "out/run_7/{}.sorted.bam", "LFQ intensity {}"])
def test_ids_with_affixes_join_metadata_and_other_tables(tmp_path, heading):
    counts = DataSpec(path=write(tmp_path / "a", described({"gene": GENES}, heading)))
    ages = pd.DataFrame({"age": RANDOM.permutation(14) + 30, "bmi": RANDOM.normal(25, 2, 14)}, SAMPLES)
    other = write(tmp_path / "b", ages[::-1].to_csv(index_label="sample"))
    joined = load_dataset([counts, DataSpec(path=other)], binary=False)
    assert joined.samples == SAMPLES
    np.testing.assert_allclose(joined.matrix, COUNTS.T.join(ages))
    table = read_table(source := Source(counts))
    describe_samples(MetadataSpec(path=other), None, [table], [source])
    assert table.sample_columns["age"] == list(map(str, ages["age"]))


def test_numbered_names_do_not_join_numbered_rows(tmp_path):
    mice = COUNTS.T.set_axis([f"mouse_{i}" for i in range(14)]).to_csv()
    paths = write(tmp_path / "a", mice), write(tmp_path / "b", COUNTS.T.reset_index(drop=True).to_csv())
    with pytest.raises(InputError, match="no sample id in common"):
        load_dataset([DataSpec(path=path) for path in paths], binary=False)


def test_two_rows_that_name_the_columns_together(tmp_path):
    both = (
        pd.concat({"raw_count": COUNTS, "scaled_estimate": COUNTS / 7}, axis=1)
        .swaplevel(axis=1)
        .sort_index(axis=1)
    )
    rows = [
        ["Hybridization REF", *both.columns.get_level_values(0)],
        ["gene_id", *both.columns.get_level_values(1)],
    ]
    table = table_at(write(tmp_path / "a", above(rows, both.to_csv(sep="\t", header=False))))
    np.testing.assert_array_equal(table.values, COUNTS.T)


def test_classes_alone_leave_the_samples_numbered(tmp_path):
    table = table_at(
        write(tmp_path / "a", above([["class", *GROUPS]], COUNTS.to_csv(sep="\t", header=False)))
    )
    assert (table.samples[:2], table.sample_columns) == (["1", "2"], {"class": GROUPS})


def test_failed_first_sample_is_not_taken_for_a_header(tmp_path):
    for row in (["K00", *["lost"] * 9], ["blank", *["n.d."] * 9]):
        with pytest.raises(InputError, match=r"line 2 .* is not a number"):
            table_at(write(tmp_path / "a", under([row], answers({"sample": SAMPLES}))))


def test_sample_outside_the_series_stays(tmp_path):
    for heading, is_doubted in (("Control", False), ("Liver", True)):
        table = COUNTS.rename(columns={"K01": heading})
        dataset = load(write(tmp_path / "a", table.to_csv(index_label="gene")))
        assert dataset.samples == list(table)
        assert any("named unlike" in warning for warning in dataset.warnings) == is_doubted


def test_header_rows_may_still_be_dropped_by_their_ids():
    settings = {"columns": ["Q*", "Dur*"], "drop_rows": ["Response ID", "{*"]}
    assert load(LAYOUTS / "qualtrics_three_headers.csv", **settings).matrix.shape == (12, 9)


def test_ordinary_word_is_no_summary_row(tmp_path):
    assert (
        table_at(write(tmp_path / "a", with_rows("ambiguous")), samples="columns").variables[-1]
        == "ambiguous"
    )


def test_flagged_proteins_are_left_out(tmp_path):
    flags = {"Only identified by site": ["+"] + [""] * 8, "id": range(9)}
    path = write(tmp_path / "a", described({"Protein IDs": GENES}, "LFQ intensity {}", after=flags))
    assert table_at(path).variables == GENES[1:]


def test_choices_are_told_and_keys_override_them():
    bracken = LAYOUTS / "bracken_combined.tsv"
    assert any("like `K01_num`, not those like `K01_frac`" in text for text in load(bracken).assumptions)
    assert load(bracken, columns=["*_frac"]).matrix[0, 0] == 0.16333
    assert load(bracken, drop_columns=["*_num"]).matrix[0, 0] == 0.16333
    assert "__no_feature" in load(LAYOUTS / "htseq_summary_rows.csv", conventions=False).variables
    assert load(
        LAYOUTS / "metaboanalyst_columns.csv", drop_rows=["Groups"], samples="columns"
    ).matrix.shape == (12, 10)


QUANTIFIERS = {
    "salmon": "Name Length EffectiveLength TPM NumReads",
    "kallisto": "target_id length eff_length tpm est_counts",
    "RSEM": "gene_id length effective_length TPM expected_count",
}


def one_sample(headings):
    columns = [GENES, NUMBERS, 50.5, NUMBERS / 3, NUMBERS]
    return pd.DataFrame(dict(zip(headings.split(), columns, strict=True))).to_csv(sep="\t", index=False)


@pytest.mark.parametrize("tool", QUANTIFIERS)
def test_one_sample_of_a_quantifier_is_refused(tmp_path, tool):
    with pytest.raises(InputError, match="too few samples: 1 "):
        load(write(tmp_path / "quant.sf", one_sample(QUANTIFIERS[tool])))


APTAMERS = re.sub(
    "|".join(GENES), lambda name: f"seq.1000.{GENES.index(name[0])}", answers({"SampleId": SAMPLES})
)
SOMASCAN = "".join(
    f"{cell}\t{line}\n" for cell, line in zip(["PlateId", *[7] * 14], APTAMERS.splitlines(), strict=True)
)


def test_somascan_through_r(tmp_path):
    table = table_at(write(tmp_path / "a", SOMASCAN))
    assert (table.samples, table.values.tolist()) == (SAMPLES, COUNTS.T.to_numpy().tolist())


def test_every_vendor_has_a_table_above(tmp_path):
    texts = [*OTHERS.values(), *map(one_sample, QUANTIFIERS.values()), SOMASCAN]
    paths = [write(tmp_path / str(k), text) for k, text in enumerate(texts)]
    found, rows = set(), set()
    for path in (*paths, *(LAYOUTS / name for name in EXPECTED if EXPECTED[name]["n"])):
        with path.open("rb") as file:
            source = Source(DataSpec(path=path))
            layout = find_layout(Sheet.of(read_raw_table(file, source), source), source)
        found.add(layout.vendor.name)
        rows.update(layout.ids or ())
    # Some are known by the names of their rows alone.
    found |= {
        each.name
        for each in vendors()
        if not each.signs and any(re.fullmatch(each.summaries, row) for row in rows if row)
    }
    assert {vendor.name for vendor in vendors()} - found == set()


def test_methylation_is_the_share_of_each_coverage():
    cells = pd.read_csv(LAYOUTS / "methylkit_unite.tsv", sep="\t")
    expected = 100 * cells.filter(like="numCs").to_numpy() / cells.filter(like="coverage").to_numpy()
    np.testing.assert_allclose(table_at(LAYOUTS / "methylkit_unite.tsv").values, expected.T)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("olink_wide_npx.csv", {"skip_rows": 2, "header_rows": 4, "footer_rows": 2, "id_column": "Assay"}),
        ("progenesis_qi_proteins.csv", {"skip_rows": 0, "header_rows": 3, "columns": ["Normalized *"]}),
        ("bracken_combined.tsv", {"samples": "columns", "columns": ["*_num"], "id_column": "name"}),
        (
            "redcap_phone.csv",
            {"id_column": "record_id", "annotation_columns": ["name_last", "phone", "baseline_complete"]},
        ),
        ("htseq_no_header.tsv", {"header": "auto", "id_column": 1}),  # a key would silence the doubt
    ],
)
def test_init_writes_the_layout_out(name, keys):
    assert initialised(LAYOUTS / name)[0].model_dump(include=set(keys)) == keys


def test_keys_correct_each_guess():
    olink, progenesis = LAYOUTS / "olink_wide_npx.csv", LAYOUTS / "progenesis_qi_proteins.csv"
    assert table_at(olink, footer_rows=0).samples[-2:] == ["LOD", "Missing Data freq."]
    assert table_at(olink, footer_rows=3).samples[-1] == "K11"
    assert table_at(olink, header_rows=5).samples[0] == "K02"
    assert table_at(olink, skip_rows=5, columns=["OID*"]).variables[0] == "OID99000"
    assert table_at(olink, annotation_columns=["QXA*"]).sample_columns["QXALB1"][0] == "5.434"
    raw = table_at(progenesis, columns=["Raw abundance"])
    assert (raw.samples[0], raw.values[0, 0]) == ("K01", 301119.1)
    kept = table_at(LAYOUTS / "redcap_phone.csv", annotation_columns=["phone"])
    assert kept.variables[-1] == "baseline_complete"

"""An example of each record of the vocabulary."""

import pytest

from stars_cli.data.layout import names
from stars_cli.data.layout.orientation import name_evidence

# A heading that is of the kind, and a similar one that is not.
HEADINGS = {
    "sample_noun": ("Patient", "patience"),
    "variable_noun": ("zOTU", "genetic"),
    "measured_noun": ("Metabolite", "metabolism"),
    "ending": ("Identifier", "identity"),
    "samples": ("#SampleID", "Sample volume"),
    "variable_ids": ("ID_REF", "protein"),
    "variables": ("protein", "protein intake"),
    "ids": ("Unnamed: 0", "acid"),
    "only_ids": ("gene_symbol", "Genes"),
    "plural": ("Taxa", "Taxon"),
    "personal": ("name_last", "sample_name"),
    "taxonomy": ("Consensus Lineage", "tax rate"),
    "ranks": ("Phylum", "rank"),
    "not_ids": ("NCBI_tax_id", "sample_id"),
    "of_variables": ("log2FoldChange", "length"),
    "property": ("biotype", "weight"),
    "annotations": ("Length", "Liver"),
    "maybe_sample": ("GC", "Strand"),
    "lone_sample": ("Mock", "Liver"),
    "totals": ("Grand Total", "Total protein"),
    "summaries": ("StDev", "Standard"),
    "limits": ("Missing Data freq.", "load"),
    "labels": ("Label", "treatment"),
    "classes": ("treatment", "age"),
    "traits": ("BMI", "BRCA2"),
    "occasions": ("Visit", "Gene"),
    "of_samples": ("latitude", "E_coli"),
    "variable_word": ("Peptides", "Patients"),
    "molecules": ("Accession", "access"),
    "sample_word": ("Stations", "Stationary"),
    "long_samples": ("R.FileName", "Assay"),
    "long_variables": ("PG.ProteinGroups", "condition"),
    "long_values": ("NPX", "LOD"),
    "plain_measures": ("AVG_Signal", "beta"),
    "measures": ("beta", "alpha"),
}
KINDS = {
    "lineages": "k__Bacteria;p__{}",
    "sample accessions": "GSM900{}",
    "file names": "run{}.mzML",
    "accessions of genes, taxa or compounds": "ENSG0000000000{}",
    "masses or lipids": "PC 3{}:1",
    "sample codes": "donor_{}",
    "dates": "2031-03-0{}",
    "accessions": "Q9Y6K{}",
    "masses": "150.041{}",
    "species": "Fictus alba",
    "numbered variables": "item{}",
}


def test_every_record_has_an_example():
    assert [set(part) for part in names.records("vocabulary").values()] == [set(HEADINGS), set(KINDS)]


@pytest.mark.parametrize("kind", HEADINGS)
def test_heading(kind):
    assert [names.is_one_of(heading, kind) for heading in HEADINGS[kind]] == [True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_names_speak_for_a_side(kind):
    (evidence,) = name_evidence([KINDS[kind].format(k) for k in range(1, 9)], ["x", "y"])
    are_samples = kind in ("sample accessions", "file names", "sample codes", "dates")
    assert evidence.samples_in == ("rows" if are_samples else "columns")
    assert evidence.reason.startswith(f"its rows are {kind} (")

import numpy as np
import pandas as pd
import pytest

from stars_cli.data.pipeline import dataset_from_array, load_dataset
from stars_cli.errors import InputError
from stars_cli.spec.validation import spec_from_mapping

RANDOM = np.random.default_rng(0)
IDS = [f"s{i}" for i in range(60)]
FACTS = pd.DataFrame(
    {
        "batch": np.tile(["run A", "run B", "None"], 20),
        "age": RANDOM.uniform(20, 80, 60).round(1),
        "plate": np.repeat([1, 2, 3, 4], 15),
        "person": [f"p{i // 4}" for i in range(60)],
        "day": np.tile([10, 2, 3, 1], 15),
    },
    index=pd.Index(IDS, name="sample"),
)
DATA = pd.DataFrame(RANDOM.normal(size=(60, 5)), index=FACTS.index, columns=list("abcde"))


@pytest.fixture
def load(tmp_path):
    def load(sample_metadata=FACTS, data=DATA, table=(), **keys):
        data.to_csv(tmp_path / "data.csv", index=data.index.name is not None)
        if isinstance(sample_metadata, pd.DataFrame):
            sample_metadata.to_csv(tmp_path / "samples.csv")
        elif isinstance(sample_metadata, str):
            (tmp_path / "samples.csv").write_text(sample_metadata)
        keys = keys if sample_metadata is None else {"path": tmp_path / "samples.csv", **keys}
        spec = spec_from_mapping(
            {"data": {"path": tmp_path / "data.csv", **dict(table)}, "metadata": keys}, "test"
        )
        return load_dataset(spec.data, binary=False, metadata=spec.metadata)

    return load


def residuals(values, *covariates):
    design = np.column_stack([np.ones(len(values)), *covariates]).astype(float)
    return values - design @ np.linalg.lstsq(design, values)[0]


EXPECTED = residuals(DATA.to_numpy(), pd.get_dummies(FACTS.batch), FACTS.age)


def test_adjusting_is_least_squares_on_rows_matched_by_id(load):
    dataset = load(FACTS.sample(frac=1, random_state=0), adjust=["batch", "age"])
    np.testing.assert_allclose(dataset.matrix, EXPECTED, atol=1e-12)
    assert dataset.samples == IDS and dataset.design.degrees_lost == 3 and not dataset.warnings
    assert list(dataset.design.columns) == list(FACTS)


def test_each_variable_is_adjusted_on_the_samples_that_have_it(load):
    dataset = load(data=DATA.assign(a=DATA.a.iloc[9:]), table={"missing": "pairwise"}, adjust=["age"])
    np.testing.assert_allclose(dataset.with_missing[9:, 0], residuals(DATA.a[9:], FACTS.age[9:]), atol=1e-12)
    assert np.isnan(dataset.with_missing[:9, 0]).all() and not dataset.matrix[:9, 0].any()


def test_normal_scores_rank_only_what_was_observed(load):
    gapped = load(None, DATA.assign(a=DATA.a.iloc[20:]), {"missing": "pairwise", "transform": "npn"})
    whole = load(None, DATA.iloc[20:], {"transform": "npn"})
    np.testing.assert_allclose(gapped.matrix[20:, 0], whole.matrix[:, 0], atol=1e-12)


def test_pairs_that_are_never_seen_together_are_told_of(load):
    data, table = DATA.assign(a=DATA.a.iloc[:30], b=DATA.b.iloc[30:]), {"missing": "pairwise"}
    assert load(None, data, table).flags == ["few-shared"]
    assert load(None, data, table | {"drop_columns": ["a"]}).flags == []


CSV = FACTS.to_csv()


@pytest.mark.parametrize(
    "text",
    [
        FACTS.to_csv(sep=";", decimal=","),
        FACTS.to_csv(sep=" ", index_label=False),
        FACTS.T.to_csv(),
        FACTS.rename(columns=str.upper).to_csv(index_label=""),
        FACTS.reset_index().iloc[:, ::-1].to_csv(sep="\t"),
        "Samples of the study, 2024\n\n# exported\n" + CSV,
        "#" + CSV.replace("\n", "\n#q2:types,categorical,numeric,numeric,categorical,numeric\n", 1),
        CSV + "other,run C,,1,p99,1\n" + CSV.splitlines()[1],
    ],
    ids=["semicolons", "write.table", "transposed", "capitals", "ids last", "title", "qiime", "more rows"],
)
def test_however_it_is_saved_it_reads_the_same(load, text):
    np.testing.assert_allclose(load(text, adjust=["batch", "age"]).matrix, EXPECTED, atol=1e-12)


def test_workbooks_and_parquet(load, tmp_path):
    with pd.ExcelWriter(tmp_path / "samples.xlsx") as book:
        DATA.to_excel(book, sheet_name="values")
        FACTS.to_excel(book, sheet_name="about")
    FACTS.to_parquet(tmp_path / "samples.parquet")
    for name in ("samples.xlsx", "samples.parquet"):
        np.testing.assert_allclose(
            load(path=tmp_path / name, adjust=["batch", "age"]).matrix, EXPECTED, atol=1e-12
        )


def test_columns_of_the_data_itself_are_never_nodes(load):
    dataset = load(None, FACTS[["batch", "age"]].join(DATA), adjust=["batch", "age"])
    assert dataset.variables == list(DATA)
    np.testing.assert_allclose(dataset.matrix, EXPECTED, atol=1e-12)


@pytest.mark.parametrize(
    ("data", "sample_metadata"),
    [
        (DATA, FACTS.iloc[::-1]),
        (DATA, FACTS.iloc[::-1].reset_index()),
        (DATA, FACTS.to_dict("list")),
        (DATA.to_numpy(), FACTS),
        (DATA.join(FACTS[["batch", "age"]]), None),
    ],
)
def test_metadata_in_memory(data, sample_metadata):
    spec = spec_from_mapping({"data": "data", "metadata": {"adjust": ["batch", "age"]}}, "test")
    dataset = dataset_from_array(
        data, spec.data[0], binary=False, metadata=spec.metadata, sample_metadata=sample_metadata
    )
    np.testing.assert_allclose(dataset.matrix, EXPECTED, atol=1e-12)


def test_numbers_are_levels_if_few_or_declared(load):
    assert load(adjust=["plate"]).design.degrees_lost == 3
    sample_metadata = FACTS.assign(dose=np.arange(60) // 2)
    assert load(sample_metadata, adjust=["dose"]).design.degrees_lost == 1
    assert load(sample_metadata, adjust=["dose"], categorical=["dose"]).design.degrees_lost == 29
    assert load(FACTS.assign(again=FACTS.batch), adjust=["batch", "again"]).design.degrees_lost == 2


def test_the_unmatched_are_counted(load):
    sample_metadata = FACTS.rename(index={"s0": "x", "s7": "y"})
    dataset = load(sample_metadata, adjust=["batch"])
    assert len(dataset.samples) == 58 and "left out 2 of 60 samples" in dataset.warnings[0]
    assert "2 rows of it matched no sample" in " ".join(dataset.assumptions)
    assert load(sample_metadata).samples == IDS and load(sample_metadata).design.columns["batch"][:2] == [
        "",
        "run B",
    ]


@pytest.mark.parametrize("spelling", ["{}", "week {}", "{}h", "2024-01-{:02d}", "{:02d}.01.2024"])
def test_times_are_numbers_labels_or_dates(load, spelling):
    times = load(FACTS.assign(day=FACTS.day.map(spelling.format)), subject="person", time="day").design.times
    np.testing.assert_allclose(times[:4] - times[3], [9, 1, 2, 0])


def changed(column, value, rows=(5,)):
    sample_metadata = FACTS.astype(object)
    sample_metadata.iloc[list(rows), sample_metadata.columns.get_loc(column)] = value
    return sample_metadata


@pytest.mark.parametrize(
    ("sample_metadata", "keys", "told"),
    [
        (FACTS, {"adjust": ["bacth"]}, r"samples.csv: metadata.adjust names `bacth`.*mean `batch`"),
        (None, {"subject": "person"}, r"data.csv: metadata.subject names `person`.*metadata.path"),
        (FACTS.rename(index=str.upper), {}, r"no sample id in common.*`S0`.*`s0`"),
        (changed("age", "NA"), {"adjust": ["age"]}, r"`age`.*missing for 1 sample: `s5`"),
        (changed("age", ">89"), {"adjust": ["age"]}, r"numbers, and also `>89`"),
        (changed("batch", "run C"), {"adjust": ["batch"]}, r"only one sample has the level `run C` \(`s5`\)"),
        (FACTS, {"adjust": ["sample"]}, "as an id does"),
        (FACTS.assign(tube_id=range(60)), {"adjust": ["tube_id"]}, "as an id does"),
        (
            FACTS.assign(x=range(60)).rename(index={"s1": "s0"}),
            {},
            "duplicate sample id `s0`, in lines 2 and 3",
        ),
        (FACTS, {"subject": "batch"}, "3 subjects cannot be subsampled"),
        (FACTS, {"time": "day"}, "4 times are too few"),
        (FACTS, {"time": "batch"}, "`run A` is not a number or a date"),
        (FACTS.assign(day=["01/02/2024", "02/01/2024"] * 30), {"time": "day"}, "day or the month first"),
        (CSV.replace("s3,run A", "s3,run, A"), {}, "line 5: this row has 7 cells"),
        (FACTS, {"path": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_bad_metadata_is_refused_clearly(load, sample_metadata, keys, told):
    with pytest.raises(InputError, match=told):
        load(sample_metadata, **keys)


def test_a_header_with_an_empty_corner_is_found_without_names_to_go_by(load):
    assert list(load(FACTS[["batch"]].to_csv(index_label="")).design.columns) == ["batch"]


def test_gaps_and_codes_in_a_covariate_have_remedies(load):
    assert load(changed("age", 999), adjust=["age"]).flags == ["missing-code"]
    mended = load(changed("age", "NA"), table={"missing": "drop-samples"}, adjust=["age"])
    assert mended.samples == IDS[:5] + IDS[6:] and not mended.warnings


def test_data_without_ids_cannot_be_joined(load):
    with pytest.raises(InputError, match="no sample ids"):
        load(data=DATA.reset_index(drop=True))


def test_a_variable_that_adjusting_erases_is_exactly_zero(load):
    dataset = load(data=DATA.assign(a=3 * FACTS.age + 1), adjust=["age"])
    assert not dataset.matrix[:, 0].any() and "leaves nothing of `a`" in dataset.warnings[0]

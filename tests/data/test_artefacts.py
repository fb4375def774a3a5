"""Tables whose artefacts would make a wrong network: each is named, and its remedy gives the right one."""

import io
import re
import sys

import numpy as np
import pandas as pd
import pytest
from networks import answers, chains, draw, reads

import stars_cli
from stars_cli.data.diagnostics.constraints import find_constraints
from stars_cli.data.pipeline import dataset_of
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.spec.validation import load_spec, spec_from_mapping

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.errors.GstarsWarning")


@pytest.fixture
def random():
    return np.random.default_rng(11)


class Tables:
    """Saves a table, with variables v0, v1…, and prepares it by given keys or by those of `init`."""

    def __init__(self, folder):
        self.path, self.spec_path = folder / "data.csv", folder / "spec.yaml"

    def save(self, values, samples="rows"):
        table = pd.DataFrame(values).rename(index="s{}".format, columns="v{}".format)
        (table if samples == "rows" else table.T).to_csv(self.path, float_format="%.7g")
        self.samples = samples

    def load(self, method="mb", **keys):
        data = {"path": self.path, "samples": self.samples, **keys}
        return dataset_of(spec_from_mapping({"data": data, "model": {"method": method}}, "test"))

    def init(self, *settings):
        self.spec_path.write_text(stars_cli.init(self.path, samples=self.samples, settings=settings), "utf-8")
        self.spec = load_spec(self.spec_path)
        return dataset_of(self.spec)


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path)


def mistakes(dataset, precision):
    """How many edges `auto` adds to those of this precision matrix, or misses."""
    sampling = SamplingDesign(
        dataset.design.degrees_lost,
        compositions=dataset.compositions,
        depths=dataset.depth_basis,
        closures=dataset.closures,
    )
    numbers = [int(name[1:]) for name in dataset.variables]
    pairs = edge_chances(dataset.with_missing, sampling).best_cut().pairs
    found = {frozenset(numbers[end] for end in divmod(pair, len(numbers))) for pair in pairs}
    return len(found ^ set(map(frozenset, np.argwhere(np.triu(precision, 1)).tolist())))


def told(dataset, flag):
    assert dataset.flags == [flag]
    (warning,) = dataset.warnings
    return warning


def diluted_logs(random):
    return 20 + draw(random, 400, chains(30, 0.4)) + 0.7 * random.normal(size=(400, 1)), chains(30, 0.4)


def mutations(random):
    rates = np.exp(random.normal(size=(500, 1))) * random.uniform(0.04, 0.2, 30)
    return 1 * (random.poisson(rates) > 0), np.eye(30)


def amplicons(random):
    runs = [random.normal(size=(150, size)) + random.normal(size=size) for size in (25, 20, 20)]
    return np.hstack([reads(random, logs, np.exp(9 + random.normal(size=150))) for logs in runs]), np.eye(65)


def normalised_cells(random):
    levels = 1.2 * random.normal(size=60) + 0.9 * random.normal(size=(1500, 1))
    counts = random.poisson(np.exp(levels + 0.5 * random.normal(size=(1500, 60)) - 0.5))
    return np.log1p(1e4 * counts / random.poisson(40 * counts.sum(axis=1, keepdims=True) + 40)), np.eye(60)


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (diluted_logs, {}),
        (mutations, {"method": "ising-nodewise"}),
        (amplicons, {"transform": "counts"}),
        (amplicons, {"transform": "clr"}),
        (normalised_cells, {"transform": "npn"}),
    ],
)
def test_a_sample_factor_is_named_and_removed(tables, random, make, keys):
    values, precision = make(random)
    tables.save(values)
    plain, mended = tables.load(**keys), tables.load(**keys, sample_factor="remove")
    assert "sample-factor" in plain.flags and "Set data.sample_factor to remove" in " ".join(plain.warnings)
    assert "sample-factor" not in mended.flags
    assert mistakes(mended, precision) <= 3 and mistakes(plain, precision) > 12


@pytest.mark.parametrize(("make", "method"), [(diluted_logs, "glasso"), (mutations, "ising-nodewise")])
def test_the_remedy_reaches_a_whole_run_and_its_folder(tables, tmp_path, random, make, method):
    values, precision = make(random)
    tables.save(values)
    tables.init("data.sample_factor=remove", f"model.method={method}", "subsamples.count=3", "lambda.count=8")
    for _ in range(2):  # the second resumes the first
        summary = stars_cli.run(tables.spec_path, output=tmp_path / "run", workers=1).summary
        assert abs(summary.edges - np.count_nonzero(np.triu(precision, 1))) <= 3
    assert "regressed out" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_pasted_amplicons_are_told_apart_where_they_join(tables, random):
    tables.save(amplicons(random)[0])
    assert (
        "`v0` to `v24`, and `v25` to `v44`, and `v45` to `v64`" in tables.load(transform="counts").warnings[0]
    )
    mended = tables.load(transform="counts", sample_factor="remove")
    assert mended.compositions == (range(25), range(25, 45), range(45, 65))


def test_init_removes_only_a_factor_that_is_plainly_technical(tables, random):
    logs, precision = diluted_logs(random)
    tables.save(np.exp(logs - 15))
    assert mistakes(tables.init(), precision) <= 3 and tables.spec.data[0].sample_factor == "remove"
    tables.save(normalised_cells(random)[0])
    assert tables.init().flags == [] and tables.spec.data[0].sample_factor == "remove"
    tables.save(logs - 20)  # as returns are
    assert tables.init().flags == ["sample-factor"] and tables.spec.data[0].sample_factor == "keep"


def star(size):
    precision = np.eye(size)
    precision[0, 1:] = precision[1:, 0] = -0.9 / size**0.5
    return precision


@pytest.mark.parametrize(
    "make",
    [
        lambda random: answers(random.normal(size=(500, 15)) + random.normal(size=(500, 1)), 5),
        lambda random: draw(random, 500, star(20)),
        lambda random: draw(random, 500, chains(15, 0.49, 15)),
        lambda random: draw(random, 500, chains(20, 0.45, 20)),
        lambda random: random.normal(size=(500, 40)) + np.repeat(random.normal(size=(500, 2)), 20, axis=1),
        lambda random: np.cumsum(np.cumsum(random.normal(size=(300, 12)), axis=1), axis=1),
        lambda random: 1 * (random.random((1000, 12)) < 0.08),
        lambda random: np.digitize(random.normal(size=(900, 9)) + random.normal(size=(900, 1)), [1, 2, 2.5]),
    ],
    ids=[
        "one scale",
        "hub",
        "strong chain",
        "long chain",
        "two modules",
        "smooth curves",
        "rare events",
        "symptoms at the floor",
    ],
)
def test_look_alikes_keep_their_variables_samples_and_edges(tables, random, make):
    tables.save(values := make(random))
    dataset = tables.init()
    assert not {"sample-factor", "derived-variables", "missing-code", "outliers"} & set(dataset.flags)
    assert dataset.matrix.shape == values.shape and dataset.closures is None


def test_too_few_variables_have_no_level(tables, random):
    tables.save(random.normal(size=(50, 3)))
    with pytest.raises(stars_cli.InputError, match="cannot tell a sample's level from 3 variables"):
        tables.load(sample_factor="remove")


def regressed(values):
    mean = values.mean(axis=1, keepdims=True)
    return values - mean @ np.linalg.lstsq(mean, values, rcond=None)[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda values: (values - values.mean(axis=1, keepdims=True)).round(2),
        lambda values: values - np.median(values, axis=1, keepdims=True),
        lambda values: regressed(values * np.linspace(0.6, 1.6, 20)),
        lambda values: np.c_[regressed(values), np.random.default_rng(0).normal(50, 9, 1200)],
    ],
    ids=["centred", "less the median", "mean regressed out", "beside another variable"],
)
def test_rows_that_lost_their_mean_keep_their_network(tables, random, change):
    tables.save(change(draw(random, 1200, chains(20))))
    dataset = tables.load()
    assert dataset.warnings == [] and "add up to about the same" in dataset.assumptions[-1]
    assert mistakes(dataset, chains(20)) <= 2
    assert mistakes(type(dataset)(dataset.matrix, dataset.samples, dataset.variables), chains(20)) > 10


def test_even_eight_centred_variables_keep_their_chain(tables, random):
    wrong = 0
    for _ in range(8):
        values = draw(random, 1000, chains(8, length=8))
        tables.save(values - values.mean(axis=1, keepdims=True))
        wrong += mistakes(tables.load(), chains(8, length=8))
    assert wrong <= 3


@pytest.mark.parametrize(("samples", "key"), [("rows", "drop_columns"), ("columns", "drop_rows")])
def test_sums_are_named_and_left_out(tables, random, samples, key):
    items = answers(draw(random, 500, chains(15, 0.4)), 5)
    sums = np.c_[items[:, :5].sum(axis=1), items[:, 5:12].mean(axis=1).round(1), items.sum(axis=1)]
    tables.save(np.c_[items, sums], samples)
    warning = told(plain := tables.load(conventions=False), "derived-variables")
    assert "`v15` is the sum of `v0`, `v1`, `v2`, `v3`, `v4`;" in warning and "the mean of `v5`" in warning
    assert f"Leave out `v15`, `v16`, `v17` with data.{key}" in warning
    mended = tables.load(**{key: ["v15", "v16", "v17"]})
    assert mended.flags == [] and mistakes(mended, chains(15)) <= 1 < mistakes(plain, chains(15))
    assert tables.init().variables == mended.variables


def test_a_sum_in_a_row_without_a_name_is_left_to_the_user(tmp_path, random):
    values = random.normal(size=(6, 80))
    np.save(tmp_path / "a.npy", np.vstack([values, values[:3].sum(axis=0)]))
    with pytest.warns(stars_cli.GstarsWarning, match="Leave out `V7` by deleting"):
        assert "drop_rows" not in stars_cli.init(tmp_path / "a.npy", samples="columns")


def test_constraints_are_those_that_were_put_in(random):
    values = np.exp(0.3 * draw(random, 200, chains(12)))
    formula, ratio = 3 + values[:, [1, 4, 7]] @ [2, -1, 0.5], values[:, 2] / values[:, 9] ** 2
    values = np.c_[values, formula + values[:, 10] + values[:, 11] * 2, ratio]
    values[random.random(values.shape) < 0.02] = np.nan
    linear, of_logs = find_constraints(values)
    assert (linear.target, linear.parts.tolist(), linear.is_of_logs) == (12, [1, 4, 7, 10, 11], False)
    np.testing.assert_allclose(linear.weights, [2, -1, 0.5, 1, 2], rtol=1e-4)
    assert (of_logs.target, of_logs.parts.tolist(), of_logs.is_of_logs) == (13, [2, 9], True)
    np.testing.assert_allclose(of_logs.weights, [1, -2], rtol=1e-4)


@pytest.mark.parametrize("size", [120, 3000])
def test_totals_are_found_among_more_variables_than_samples(random, size):
    amounts = random.lognormal(size=(40, size))
    runs = [range(size), range(30), range(30, 100)][: 3 if size < 1000 else 1]
    found = find_constraints(np.column_stack([amounts, *(amounts[:, run].sum(axis=1) for run in runs)]))
    assert [(each.target, each.parts.tolist()) for each in found] == [
        (size + k, list(run)) for k, run in enumerate(runs)
    ]


@pytest.mark.parametrize(
    ("recorded", "code"),
    [
        (lambda values: values + 25, 0),
        (lambda values: 2 ** (values + 25), 0),
        (lambda values: (9 * values).round(1), -999.25),
        (lambda values: (60 * values).round(2), -99.99),
    ],
    ids=["log intensities", "intensities", "an unusual code", "a code amid the values"],
)
def test_a_spike_is_no_measurement(tables, random, recorded, code):
    values = recorded(draw(random, 400, chains(15, 0.4)))
    values[random.random(values.shape) < 0.08] = code
    tables.save(values)
    assert f"{code} is read as a measurement in {np.sum(values == code)} cells" in tables.load().warnings[0]
    mended = tables.init()
    np.testing.assert_array_equal(mended.observed, values != code)
    assert mended.warnings == [] and mended.flags == ["missing-code"] and mistakes(mended, chains(15)) <= 1


def test_zero_stays_a_level_of_a_column_about_the_samples(tables, random):
    values = (25 + random.normal(size=(100, 15))) * (random.random((100, 15)) > 0.1)
    tables.save(np.c_[values, np.arange(100) % 2])
    dataset = tables.init("metadata.adjust=[v15]")
    assert tables.spec.data[0].missing_values == ["0"] and dataset.design.columns["v15"][:2] == ["0", "1"]


def test_zeros_below_a_limit_of_detection_stay_as_the_lowest_values(tables, random):
    values = 25 + draw(random, 400, chains(15, 0.4))
    tables.save(values * (values > 24.3))
    assert (
        "below the limit of detection, as it seems to, set data.transform to npn" in tables.load().warnings[0]
    )
    mended = tables.init()
    assert mended.observed is None and mended.warnings == [] and mistakes(mended, chains(15)) <= 1


@pytest.mark.parametrize("kind", ["one box", "all zero"])
def test_samples_with_one_value_throughout(tables, random, kind):
    values = draw(random, 500, chains(20, 0.4))
    if kind == "one box":
        values = answers(values, 5)
        values[:45] = np.repeat([0, 2, 4], [20, 5, 20])[:, None]
        values[:3, 7] = 1  # a slip
        values = np.c_[values, random.integers(18, 80, 500)]
    else:
        values += 8
        values[:45] = 0
    tables.save(values)
    plain = tables.load()
    assert "45 samples with one value throughout" in plain.warnings[0] and "outliers" in plain.flags
    mended = tables.init()
    assert tables.spec.data[0].constant_samples == "drop" and mended.samples == plain.samples[45:]
    assert mended.warnings == [] and mended.flags == ["outliers"]
    unrelated = [np.corrcoef(each.matrix.T)[:5, 5:20].mean() for each in (mended, plain)]
    assert abs(unrelated[0]) < 0.03 and unrelated[1] > 0.1 and mistakes(mended, chains(20)) <= 2


def taxa_and_measurements(random):
    logs = draw(random, 300, chains(30, 0.4))
    counts = reads(random, logs + random.normal(size=30), np.exp(9 + 0.7 * random.normal(size=300)))
    weight = (70 + 6 * logs[:, 0] + 6 * random.normal(size=300)).round(1)
    precision = np.pad(chains(30), (0, 3))
    precision[0, 30] = 1
    return counts, np.c_[weight, random.integers(18, 80, 300), random.integers(0, 2, 300)], precision


@pytest.mark.parametrize("transform", ["counts", "clr"])
def test_init_gives_each_kind_of_column_its_own_transform(tables, random, transform):
    counts, others, precision = taxa_and_measurements(random)
    tables.save(np.c_[counts if transform == "counts" else counts / counts.sum(axis=1)[:, None], others])
    assert "except for `v30`, `v31`, `v32`" in tables.load(transform=transform).warnings[0]
    dataset = tables.init()
    first, second = tables.spec.data
    assert (first.transform, first.variables, second.variables) == (transform, None, ["v30", "v31", "v32"])
    assert dataset.kinds[29:] == [
        "reads" if transform == "counts" else "proportions",
        "continuous",
        "continuous",
        "binary",
    ]
    assert dataset.flags == [] and dataset.compositions == (range(30),) and mistakes(dataset, precision) <= 3


def test_parts_need_no_ids_keep_their_order_and_may_be_piped(tmp_path, monkeypatch, random):
    counts, others, _ = taxa_and_measurements(random)
    counts[4] //= 1000
    text = pd.DataFrame(np.c_[counts, others]).add_prefix("v").to_csv(index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(text.encode()))))
    entries = [{"path": "-", "variables": ["v3[012]"]}, {"path": "-", "transform": "clr", "min_depth": 200}]
    dataset = dataset_of(spec_from_mapping({"data": entries}, "test"))
    np.testing.assert_array_equal(dataset.matrix[:, :3], np.delete(others, 4, axis=0))
    assert dataset.compositions == (range(3, 33),)


@pytest.mark.parametrize("key", [{"drop_columns": ["v0", "v4"]}, {"missing_values": ["-9"]}])
def test_a_key_for_reading_may_stand_in_one_part_alone(tmp_path, random, key):
    pd.DataFrame(random.normal(size=(50, 6))).add_prefix("v").to_csv(path := tmp_path / "a.csv", index=False)
    entries = [{"path": path, **key}, {"path": path, "variables": ["v4", "v5"]}]
    dataset = dataset_of(spec_from_mapping({"data": entries}, "test"))
    assert dataset.variables == [f"v{j}" for j in range(6) if f"v{j}" not in key.get("drop_columns", [])]
    assert len(dataset.samples) == 50


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ([["v11"], None], "Did you mean `v1`"),
        ([["v*"], None], "leaves nothing"),
        ([["v1"], ["v1", "v2"]], "two entries"),
    ],
)
def test_parts_that_do_not_divide_the_table_are_refused(tables, random, variables, message):
    tables.save(random.normal(size=(50, 4)))
    entries = [{"path": tables.path, "variables": each} for each in variables]
    with pytest.raises(stars_cli.InputError, match=message):
        dataset_of(spec_from_mapping({"data": entries}, "test"))


@pytest.mark.parametrize("samples", ["rows", "columns"])
def test_the_advice_on_rarely_shared_variables_fits_the_orientation(tables, random, samples):
    values = random.normal(size=(60, 6))
    values[4:, 2] = np.nan
    tables.save(values, samples)
    key = re.search(r"with data\.(\w+)", told(tables.load(missing="pairwise"), "few-shared"))[1]
    assert tables.load(missing="pairwise", **{key: ["v2"]}).flags == []

"""Reading a spec as people write it, and overriding it."""

from pathlib import Path
from typing import Any

import pytest
from pydantic import BaseModel

from stars_cli.errors import InputError
from stars_cli.spec.conform import Accepted, conform
from stars_cli.spec.run import Spec
from stars_cli.spec.tree import tree_from_text
from stars_cli.spec.validation import load_spec, spec_from_mapping, with_overrides

CLEAN = "data:\n  path: données.csv\n  transform: clr\nselection:\n  beta: 0.05\n  whole_path: true\n"


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        (tmp_path / "spec.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_spec(tmp_path / "spec.yaml", overrides)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("clr", "CLR").replace("true", "Yes").replace("whole_path", "Whole-Path"),
        CLEAN.replace("0.05", "5e-2"),
        CLEAN.replace("0.05", '"0.05"'),
        CLEAN.replace("  path", "  - path").replace("  transform", "    transform"),
        CLEAN + "model:\nlambda: {}\ncluster: null\nsubsamples:\n  count:\n  indices: none\n",
        b"# caf\xe9\n" + CLEAN.encode(),
    ],
)
def test_spellings_give_the_clean_spec(load, content):
    spec = load(content)
    assert (spec.data[0].transform, spec.selection.beta, spec.selection.whole_path) == ("clr", 0.05, True)
    assert spec.model_dump() == load(CLEAN).model_dump()


def test_paths_are_absolute(load, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    spec = load("data: [a.csv, ~/b.csv, '-', work/../2024]", "subsamples.indices=rows.txt")
    expected = [tmp_path / "a.csv", tmp_path / "home/b.csv", Path("-"), tmp_path / "2024"]
    assert [table.path for table in spec.data] == expected
    assert (spec.output, spec.subsamples.indices) == (tmp_path / "results", tmp_path / "work/rows.txt")
    assert load("data: a.csv", "data.path=-").data[0].path == Path("-")


def test_words_keep_the_meaning_that_their_key_gives_them(load):
    spec = load(
        "data: {path: a, transform: off, top_variance: none, sheet: 2024, label: 0.10, id_column: no,\n"
        "       drop_columns: [007, no, 1e3, 1:00], header: no, delimiter: ';'}\n"
        "subsamples: {seed: 010, count: 1e2}\nmodel: {standardize: off}"
    )
    table = spec.data[0]
    assert (table.transform, table.top_variance, table.sheet, table.label) == ("none", None, "2024", "0.10")
    assert (table.id_column, table.header, table.delimiter) == ("none", False, "semicolon")
    assert table.drop_columns == ["007", "no", "1e3", "1:00"]
    assert (spec.subsamples.seed, spec.subsamples.count, spec.model.standardize) == (10, 100, False)
    assert Spec.model_validate_json(spec.model_dump_json(by_alias=True)) == spec


def test_free_options_follow_yaml_1_2():
    class Queue(BaseModel):
        walltime: str
        options: dict[str, Any]

    text = "{walltime: 1:00:00, options: {a: 1:00:00, b: no, c: 007, d: 1e-3, e: [2, '2', true, null]}}"
    options = {"a": "1:00:00", "b": "no", "c": "007", "d": 0.001, "e": [2, "2", True, None]}
    tree = tree_from_text(text, "spec", Path(), numbered=True)
    assert conform(tree, Accepted.by(Queue), (), {}) == {"walltime": "1:00:00", "options": options}


def test_aliases_share_settings(load):
    spec = load("data:\n- &first {path: a, transform: clr}\n- {<<: *first, path: b}")
    assert [(table.path.name, table.transform) for table in spec.data] == [("a", "clr"), ("b", "clr")]


def test_overrides(load):
    spec = load(
        "data: [a, b]", "data.transform=log", "data.1.transform=NPN", "data.2.path=c#1", "lambda.count=7"
    )
    assert [(table.path.name, table.transform) for table in spec.data] == [
        ("a", "log"),
        ("b", "npn"),
        ("c#1", "none"),
    ]
    for values in ("[0.5, 1e-1]", "0.5,0.1"):
        changed = with_overrides(spec, [f"lambda.values={values}"])
        assert (changed.lambda_.values, changed.lambda_.count, changed.data) == ([0.5, 0.1], 7, spec.data)
    assert with_overrides(changed, ["lambda.values=null"]) == spec


def test_mapping():
    spec = spec_from_mapping({"data": Path("a"), "lambda": {"values": (0.5, 0.1)}}, "options")
    assert (spec.data[0].path, spec.lambda_.values) == (Path.cwd() / "a", [0.5, 0.1])
    with pytest.raises(InputError, match=r"options: unknown key `modle`\. Did you mean `model`"):
        spec_from_mapping({"data": "a", "modle": {}}, "options")


EXPANDING = "a0: &a0 [x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)
BAD = {
    "key": (
        CLEAN.replace("transform", "transfrom"),
        "line 3: unknown key `data.transfrom`. Did you mean `transform`",
    ),
    "choice": (CLEAN.replace("clr", "crl"), "line 3: `data.transform` cannot be `crl`.* Did you mean `clr`"),
    "method": ("data: a\nmodel: {method: glaso}", "line 2: .* Did you mean `glasso`"),
    "indentation": ("data: a\nbeta: 0.1", "line 2: unknown key `beta`. Did you mean `selection.beta`"),
    "second table": ("data:\n- a\n- path: b\n  samples: up", "line 4: `data.1.samples` cannot be `up`"),
    "range": (CLEAN.replace("0.05", "5"), "line 5: `selection.beta` cannot be `5`: it should be less than 1"),
    "decimal comma": (CLEAN.replace("0.05", "0,05"), "line 5: .* decimal point"),
    "not finite": (CLEAN.replace("0.05", "nan"), "line 5: `selection.beta` cannot be `nan`"),
    "truth as a number": ("data: a\nsubsamples: {seed: true}", "line 2: .* a whole number"),
    "value for a section": ("data: a\nmodel: mb", "line 2: `model` is a section"),
    "no data": ("model: {}", "`data` is required"),
    "no path": ("data:\n  transform: clr", "line 1: `data.path` is required"),
    "duplicate": (CLEAN + "data: b", "line 7: duplicate key `data`, first given at line 1"),
    "tab": (CLEAN.replace("  transform", "\ttransform"), "line 3: YAML does not allow a tab"),
    "backslashes": ('data: "C:\\Users\\a.csv"', "line 1: .* single quotes"),
    "open bracket": ("data: a\nlambda:\n  values: [1, 2\noutput: b", "line 3: not valid YAML"),
    "code page": (CLEAN.encode("cp1252"), "line 2: this line is not UTF-8"),
    "tag": ("data: !!python/name:print ''", "line 1: YAML tags"),
    "empty": ("# nothing\n", "the spec is empty"),
    "a table": ("a,b\n1,2\n", "If this is a data file, `gstars init"),
    "too large": ("#" * (2**20 + 1), "at most 1 MiB"),
    "expanding aliases": (EXPANDING, "at most 100,000 values"),
    "alias of itself": ("data: &a [*a]", "nested at most 20 deep"),
    "deep": ("data: " + "[" * 1000, "nested at most 20 deep"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_spec(load, case):
    content, message = BAD[case]
    with pytest.raises(InputError, match=f"spec.yaml.*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("beta", "write KEY=VALUE"),
        ("selection.bta=1", "Did you mean `beta`"),
        ("selection.beta.x=1", "`selection.beta` cannot be used"),
        ("data.5.path=c", "2 entries, numbered from 0"),
        ("data.path=c", "Pick one, as in data.0.path"),
        ("lambda.values=[1", "not valid YAML"),
    ],
)
def test_bad_override(load, override, message):
    with pytest.raises(InputError, match=f"^--set .*{message}"):
        load("data: [a, b]", override)

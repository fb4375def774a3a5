"""Each numbered folder holds a run as the release that introduced its format version wrote it."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from support import gstars

from stars_cli.runs.store.files import FORMAT_VERSION


def rows(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def assert_holds(new_table, old_table, but=None):
    """Later releases may add columns."""
    new, old = rows(new_table), rows(old_table)
    assert len(old) > 3
    for row in old:
        row.pop(but, None)
    assert [{column: row[column] for column in old[0]} for row in new] == old


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_old_folder_opens_whole_and_resumes(tmp_path, version):
    released = Path(__file__).with_name(str(version)) / "run"
    shutil.copytree(released.parent, tmp_path, dirs_exist_ok=True)
    folder = tmp_path / "run"
    for view in ("edges", "path", "nodes"):
        assert_holds(
            gstars("report", folder, "--format", view).stdout, (released / f"{view}.tsv").read_text()
        )

    summary, old = (
        json.loads(gstars("reduce", folder, "--json").stdout),
        (released / "summary.json").read_text(),
    )
    for key in ("lambda_selected", "lambda_beta", "lambda_lb", "lambda_ub", "edges", "fits"):
        assert summary[key] == json.loads(old)[key]
    assert_holds((folder / "edges.tsv").read_text(), (released / "edges.tsv").read_text(), but="chance")

    more = gstars("run", tmp_path / "spec.yaml", "--json", "--set", "subsamples.count=5")
    assert json.loads(more.stdout)["subsamples"] == 5
    for task in (released / "tasks").iterdir():
        assert (folder / "tasks" / task.name).read_bytes() == task.read_bytes()


def test_an_old_network_by_auto_opens_as_it_was_and_reduce_says_that_it_updates_it(tmp_path):
    released = Path(__file__).with_name("2-auto") / "run"
    shutil.copytree(released.parent, tmp_path, dirs_exist_ok=True)
    folder, old = tmp_path / "run", (released / "edges.tsv").read_text()
    assert_holds(gstars("report", folder, "--format", "edges").stdout, old)
    assert "from an earlier version" in gstars("report", folder, "--format", "html").stdout
    assert "The run is finished" in gstars("status", folder).stdout
    assert "brought up to date" in gstars("reduce", folder).stderr
    new = (folder / "edges.tsv").read_text()
    gstars("run", tmp_path / "spec.yaml", "--output", tmp_path / "fresh")
    assert len(rows(new)) > 3 and old != new == (tmp_path / "fresh/edges.tsv").read_text()
    assert "brought up to date" not in gstars("run", tmp_path / "spec.yaml").stderr
    assert (folder / "edges.tsv").read_text() == new

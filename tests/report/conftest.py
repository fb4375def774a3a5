import os
import shutil
from functools import cache

import pandas as pd
import pytest
from report_support import AWKWARD_NAMES, chain, write_microbiome
from run_support import in_this_process

from stars_cli.data.pipeline import load_dataset
from stars_cli.progress import Progress
from stars_cli.report.saving import publish
from stars_cli.runs.run import Run
from stars_cli.spec.validation import spec_from_mapping

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
COUNTS = {"path": "counts.biom", "transform": "clr", "min_prevalence": 0.2}
SPECS = {
    "taxa": {"data": [COUNTS]},
    "joined": {"data": [COUNTS, {"path": "metabolites.csv", "transform": "log"}]},
    "stars": {"data": [COUNTS], "selection": {"criterion": "stars"}, "model": {"method": "mb"}},
    "consensus": {"data": [COUNTS], "selection": {"criterion": "consensus", "min_frequency": 0.1}},
    "auto": {
        "data": [COUNTS],
        "selection": {"criterion": "auto", "compare": ["gstars"]},
        "model": {"method": "mb"},
    },
    "ebic": {"data": [COUNTS], "selection": {"criterion": "ebic"}},
    "nothing": {"data": [COUNTS], "lambda": {"count": 4, "min_ratio": 0.9}},
    "one-lambda": {"data": [COUNTS], "lambda": {"values": [0.05]}, "subsamples": {"count": 2}},
    "awkward": {"data": [{"path": "awkward.parquet"}], "selection": {"beta": 0.2}},
}


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """Gives the folder and result of one of SPECS, run when first asked for."""
    root = tmp_path_factory.mktemp("runs")
    write_microbiome(root)
    pd.DataFrame(chain(variables=len(AWKWARD_NAMES)), columns=AWKWARD_NAMES).to_parquet(
        root / "awkward.parquet"
    )

    @cache
    def run_of(name):
        tables = [{**table, "path": root / table["path"]} for table in SPECS[name]["data"]]
        defaults = {"lambda": {"count": 30, "min_ratio": 0.03}, "subsamples": {"count": 10}}
        spec = spec_from_mapping({**defaults, **SPECS[name], "data": tables, "output": root / name}, name)
        run = Run.start(spec, load_dataset(spec.data, binary=False), Progress())
        result = run.select(in_this_process)
        publish(run.folder, result)
        return run.folder, result

    return run_of


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("GSTARS_REQUIRE_BROWSER") == "1" else pytest.skip
    if not (chromium := shutil.which("chromium")):
        give_up("chromium is not on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("playwright is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
        yield launched
        launched.close()


@pytest.fixture
def open_report(browser):
    """Opens a file, and fails the test if the page logs anything or asks for anything else."""
    context, complaints = browser.new_context(viewport={"width": 1200, "height": 900}, offline=True), []

    def opened(file):
        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: request.url == file.as_uri() or complaints.append(request.url))
        page.goto(file.as_uri())
        return page

    yield opened
    context.close()
    assert complaints == []

import json
import re
import shutil

import pytest
from doc_commands import run_page
from support import ROOT


def test_the_commands_of_the_readme(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    printed, _ = run_page(ROOT / "README.md", tmp_path)
    assert "source\ttarget\tweight\tfrequency" in printed
    summary = json.loads((tmp_path / "results/mine/summary.json").read_text())
    assert summary["criterion"] == "consensus"
    assert summary["edges"] > 20


def anchors(page):
    """As GitHub makes them from headings."""
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    return {
        re.sub(r"[^\w\- ]", "", line).lower().replace(" ", "-") for line in re.findall(r"(?m)^#+ (.*)", text)
    }


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"

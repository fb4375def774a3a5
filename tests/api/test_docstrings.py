"""Every public name has a numpydoc docstring, whose example runs."""

import doctest
import inspect
import re

import pytest

import stars_cli
from stars_cli.simulate import score_pairs, simulate

NAMES = [name for name in (*stars_cli.__all__, "GraphicalLassoStARS") if name != "__version__"]
PUBLIC = [*(getattr(stars_cli, name) for name in NAMES), simulate, score_pairs]
METHODS = [
    method
    for owner in filter(inspect.isclass, PUBLIC)
    for name, method in vars(owner).items()
    if inspect.isfunction(method) and not name.startswith("_") and method.__module__.startswith("stars_cli")
]


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
@pytest.mark.parametrize("public", PUBLIC + METHODS, ids=lambda public: public.__qualname__)
def test_arguments_are_described_and_the_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(public)
    if inspect.isfunction(public):
        described = text.partition("Parameters\n---")[2].partition("Examples\n---")[0]
        arguments = [name for name in inspect.signature(public).parameters if name != "self"]
        assert [name for name in arguments if not re.search(rf"(?m)^(\w+, )*{name}\b", described)] == []
    assert "Examples\n---" in text
    example = doctest.DocTestParser().get_doctest(
        text, dict(vars(inspect.getmodule(public))), "example", None, 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert (failed, attempted > 0) == (0, True)

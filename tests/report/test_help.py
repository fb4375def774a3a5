import shlex
import subprocess
import sys
from importlib.metadata import version

import click
import pytest
from doc_commands import run_shell
from support import gstars

from stars_cli.cli import main


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_an_example_that_parses(name):
    command = main.commands[name]
    examples = command.get_help(click.Context(command)).partition("Example")[2].partition("Options:")[0]
    calls = [part for line in examples.splitlines() for part in line.split("|") if f"gstars {name} " in part]
    assert calls
    known = {flag for parameter in command.params for flag in parameter.opts}
    for call in calls:
        words = shlex.split(call.partition(f"gstars {name} ")[2])
        assert {word for word in words if word.startswith("--")} <= known


def test_version():
    assert gstars("--version").stdout.split()[-1] == version("gstars")


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from stars_cli.cli import main\n"
        "for words in [[], *([name] for name in main.commands)]:\n"
        "    main([*words, '--help'], standalone_mode=False)\n"
        "print('loaded:', *{'numpy', 'numba', 'dask', 'distributed', 'cvxpy', 'pydantic'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8", timeout=60)
    assert "Example" in printed
    assert printed.splitlines()[-1] == "loaded:"


def test_bash_completes_commands_and_values_with_the_line_from_the_help(tmp_path):
    (line,) = (line for line in main.help.splitlines() if "bash_source" in line)
    script = f"""{line}
        try() {{ COMP_WORDS=(gstars "$@"); COMP_CWORD=$#; COMPREPLY=(); _gstars_completion gstars; }}
        try repo; echo "${{COMPREPLY[@]}}"
        try report results --format gr; echo "${{COMPREPLY[@]}}"
        try report results --lambda b; echo "${{COMPREPLY[@]}}"
    """
    assert run_shell(script, tmp_path).split() == ["report", "graphml", "beta"]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_a_completion_script(shell):
    assert f"_GSTARS_COMPLETE={shell}_complete" in gstars(env={"_GSTARS_COMPLETE": f"{shell}_source"}).stdout

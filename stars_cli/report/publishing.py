"""Writing a result's files into its run folder."""

from pathlib import Path

from stars_cli.report.formats import render
from stars_cli.report.tables import factors_tsv
from stars_cli.runs.result import Result
from stars_cli.runs.store.files import write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import write_result

_FILES = {
    "path.tsv": "path",
    "edges.tsv": "edges",
    "nodes.tsv": "nodes",
    "graph.graphml": "graphml",
    "report.html": "html",
    "summary.json": "json",  # last, so that scripts may wait for it
}


def publish(folder: RunFolder, result: Result) -> None:
    with folder.exclusively():
        write_result(folder.result_file, result)
        _publish_factors(folder.path / "factors.tsv", result)
        for file, name in _FILES.items():
            write_atomically(folder.path / file, b"".join(render(name, folder, result)))


def _publish_factors(file: Path, result: Result) -> None:
    if result.plan.spec.model.latent:
        write_atomically(file, factors_tsv(result.plan).encode(errors="backslashreplace"))
    elif file.is_file() and file.read_bytes().startswith(b"sample\tfactor_1"):
        file.unlink()  # it is of a run that this one replaced, and not the user's own

"""Writing a result's files into its run folder."""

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
        if result.plan.spec.model.latent:
            write_atomically(
                folder.path / "factors.tsv", factors_tsv(result.plan).encode(errors="backslashreplace")
            )
        else:  # that of a run which this one replaced
            (folder.path / "factors.tsv").unlink(missing_ok=True)
        for file, name in _FILES.items():
            write_atomically(folder.path / file, b"".join(render(name, folder, result)))

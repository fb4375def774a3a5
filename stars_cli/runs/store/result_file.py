"""result.h5: the latest result, so that it can be shown again without reducing."""

import io
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.network.graph import EDGE_COLUMNS, Graph
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import PathRow, Result, Summary, VariabilityRow
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.plan_file import read_identity
from stars_cli.spec.run import SelectionSpec


def write_result(path: Path, result: Result) -> None:
    if (plan_file := path.with_name("run.h5")).exists():
        read_identity(plan_file).check_plan(result.plan)
    texts = {
        "selection": result.plan.spec.selection.model_dump(mode="json"),
        "summary": asdict(result.summary),
        "path": [asdict(row) for row in result.path],
        "variability": [asdict(row) for row in result.variability],
        "frequency_histogram": result.frequency_histogram,
        "graphlet_vector": result.graphlet_vector,
    }
    image = io.BytesIO()
    with new_hdf5(image) as file:
        file.attrs["chances_model"] = result.chances_model
        for name, value in texts.items():
            file[name] = json.dumps(value)
        for name, graph in result.graphs.items():
            group = file.create_group(f"graphs/{name}")
            group.attrs["subsamples"] = graph.subsamples
            group.attrs["by_chances"] = int(graph.is_by_chances)
            if graph.penalty is not None:
                group.attrs["lambda"] = graph.penalty
            group["sources"], group["targets"] = graph.sources, graph.targets
            for column in EDGE_COLUMNS:
                if column.name in graph.columns:
                    group[column.stored_as] = graph.columns[column.name]
            if graph.nodes:
                kinds = [(column, float) for column in graph.nodes]
                group["nodes"] = np.rec.fromarrays(list(graph.nodes.values()), kinds)
                group["module_scores"] = graph.module_scores
                group.attrs["approximations"] = json.dumps(graph.approximations)
    write_atomically(path, image.getbuffer())


def read_result(path: Path, plan: Plan) -> Result:
    with read_hdf5(path, "Run `gstars reduce` on its folder to write it again.") as file:
        texts = {name: json.loads(file[name][()]) for name in file if name != "graphs"}
        graphs = {
            name: Graph(
                penalty=float(group.attrs["lambda"]) if "lambda" in group.attrs else None,
                subsamples=int(group.attrs["subsamples"]),
                sources=group["sources"][()],
                targets=group["targets"][()],
                columns={
                    each.name: group[each.stored_as][()] for each in EDGE_COLUMNS if each.stored_as in group
                },
                is_by_chances=bool(group.attrs.get("by_chances", 0)),
                **_measures(group),
            )
            for name, group in file["graphs"].items()
        }
        spec = plan.spec.model_copy(update={"selection": SelectionSpec(**texts["selection"])})
        return Result(
            plan=replace(plan, spec=spec),
            summary=Summary(**texts["summary"]),
            path=[PathRow(**row) for row in texts["path"]],
            graphs=graphs,
            variability=[VariabilityRow(**row) for row in texts["variability"]],
            frequency_histogram=texts["frequency_histogram"],
            graphlet_vector=texts["graphlet_vector"],
            chances_model=int(file.attrs.get("chances_model", 1)),
        )


def _measures(group: Any) -> dict[str, Any]:
    """An earlier gstars stored fewer, or none."""
    if "nodes" not in group:
        return {}
    records = group["nodes"][()]
    return {
        "nodes": {name: records[name] for name in records.dtype.names},
        "module_scores": group["module_scores"][()] if "module_scores" in group else np.empty((0, 0)),
        "approximations": json.loads(group.attrs.get("approximations", "[]")),
    }

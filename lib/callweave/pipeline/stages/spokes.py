"""The stage that runs SpokEn, from the matrix to its tables."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.methods.spoken import Spokes, spoken
from callweave.methods.spoken.groups import ties_among
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import inheritance, past_budget
from callweave.pipeline.stages.context import Context

TABLES = ("spokes", "spoke_groups", "spoke_vectors")
LEAST_REMAINDER = 0.5  # of a spoke, for its id to pass on; spokes overlap by chance
PATTERN_MEMBERS = 64
PLOTTED_ENDS = 500
PLOTTED_SAMPLE = 2000


@stage(
    "spoken",
    "SpokEn: tight groups",
    reads=[*past_budget.MATRIX_TABLES, "nodes", "labels", "earlier_spokes"],
    writes=TABLES,
)
def spokes(run: Context) -> Findings:
    settings, matrix = run.settings, past_budget.matrix(run, "tight_skeleton")
    earlier = inheritance.earlier_members(run, "spokes")
    found = spoken(
        matrix.weights,
        settings.seed,
        start=inheritance.start_groups(run, earlier, matrix.nodes),
        threads=settings.driver.threads,
        communities=run.communities_of(matrix.nodes),
        **dict(settings.spoken),
    )
    groups = _groups(found, matrix.weights)
    rows, numbers = (
        _joined(found.groups, np.int64),
        np.repeat(np.arange(len(groups)), groups["size"]),
    )
    ids, unused = inheritance.lasting_ids(
        earlier, (matrix.nodes[rows], numbers), run.first_ids["spoke"], LEAST_REMAINDER
    )
    run.work.from_driver("spoke_groups", groups.add_column(0, "spoke", pa.array(ids)))
    members = {
        "node": matrix.nodes[rows],
        "spoke": ids[numbers],
        "score": _joined(found.scores, np.float64),
        "kind": groups["kind"].take(numbers),
        "side": _joined(found.sides, np.int32),
    }
    run.write_with_ids("spokes", pa.table(members))
    run.write_with_ids("spoke_vectors", _points(found.vectors, matrix.nodes, rows, ids[numbers]))
    return Findings(list(TABLES), {"spokes": len(ids)}, next_ids={"spoke": unused})


def _groups(found: Spokes, matrix: csr_array) -> pa.Table:
    patterns = [_pattern(matrix, *group) for group in zip(found.groups, found.sides, strict=True)]
    return pa.table(
        {
            "kind": pa.array(found.kinds, pa.string()),
            "size": np.array([len(group) for group in found.groups], np.int64),
            "density": np.array(found.densities, float),
            "conductance": np.array(found.conductances, float),
            "pattern": pa.array(patterns, pa.string()),
            "surprise": np.round(np.array(found.surprises, float), 3),
        }
    )


def _pattern(matrix: csr_array, members: NDArray, sides: NDArray) -> str:
    """The matrix of some members as lines of 0 and 1: by side, and the best tied first."""
    inner = ties_among(matrix, members).astype(np.uint8)
    order = np.lexsort((-inner.sum(axis=1, dtype=int), sides))
    count = min(len(order), PATTERN_MEMBERS)
    shown = order[np.arange(count) * len(order) // count]
    lines = np.full((count, count + 1), ord(" "), np.uint8)
    lines[:, :-1] = inner[shown][:, shown] + ord("0")
    return lines.tobytes()[:-1].decode()


def _points(vectors: NDArray, nodes: NDArray, members: NDArray, spokes: NDArray) -> pa.Table:
    """The ends of the spokes, and a sample: rows are in order of hash, so the first will do."""
    ends = [np.argsort(-np.abs(vector), kind="stable")[:PLOTTED_ENDS] for vector in vectors.T]
    rows = np.unique(_joined([np.arange(min(PLOTTED_SAMPLE, len(vectors))), *ends], np.int64))
    spoke = np.full(len(nodes), -1)
    in_any, first = np.unique(members, return_index=True)  # the first group that has it
    spoke[in_any] = spokes[first]
    return pa.table(
        {
            "node": nodes[rows],
            "vector": pa.array(vectors[rows].tolist(), pa.list_(pa.float32())),
            "spoke": pa.array(spoke[rows], mask=spoke[rows] < 0),
        }
    )


def _joined(arrays: list[NDArray], dtype: Any) -> NDArray:
    return np.concatenate([np.empty(0, dtype), *arrays])

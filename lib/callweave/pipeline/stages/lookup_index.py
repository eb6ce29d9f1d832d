"""The stage that indexes a large run for `lookup`, `path` and the explorer.

The tables `edges` and `ties` are in no order, so finding one subscriber there means reading them
whole. In sorted files, Parquet's statistics of the row groups lead straight to that subscriber's
rows. Ids are numbered from 0, so that a search can also hold all the edges in little memory.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from callweave.engines.tables import Tables
from callweave.graph.batches import Arrays, pairs_by_row
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.storage.registry import LOOKUP_ARCS, LOOKUP_CONTACTS, LOOKUP_IDS, LOOKUP_NODES

# A run with fewer edges gets no index, since its tables are about as large as a few row groups.
MIN_EDGES_TO_INDEX = 100_000


@stage("index", "Indexing for lookups", reads=["nodes", "node_ties", "pairs"], may_overlap=True)
def lookup_index(run: Context, everyone: Subscribers) -> Findings:
    """Write the tables in `_lookup`, if the run is large."""
    if everyone.count_edges() < MIN_EDGES_TO_INDEX:
        return Findings()
    work = run.work
    rows = pa.table({"node": everyone.nodes, "row": np.arange(len(everyone), dtype=np.int32)})
    joined = work.read("nodes").select("id", "node").join(work.from_driver("rows", rows), "node")
    numbered = work.write("numbered_ids", joined.select("id", F.col("row").alias("node")))
    work.write_sorted(LOOKUP_NODES, numbered, "id")
    work.write_sorted(LOOKUP_IDS, numbered, "node")
    weights = ["listed_weight"] if "listed_weight" in work.read(EDGES).columns else []
    for table, source, amounts in (
        (LOOKUP_ARCS, "node_ties", ["weight", "jaccard"]),
        (LOOKUP_CONTACTS, EDGES, ["duration", *weights]),
    ):
        pairs = pairs_by_row(work, source, everyone.index, "calls", "calls_forward", *amounts)
        _write_from_both_ends(work, table, pairs, amounts)
    return Findings(metrics={"has_index": True})


def _write_from_both_ends(
    work: Tables, table: str, batches: Iterable[Arrays], amounts: list[str]
) -> None:
    """Write a file for each batch of pairs, with a row for each end, sorted by that end."""
    work.delete(table)
    for pairs in batches:
        forward, backward = pairs["calls_forward"], pairs["calls"] - pairs["calls_forward"]
        halves = {
            "node": (pairs["u"], pairs["v"]),
            "other": (pairs["v"], pairs["u"]),
            "made": (forward, backward),
            "received": (backward, forward),
        } | {name: (pairs[name], pairs[name]) for name in amounts}
        order = np.argsort(np.concatenate(halves["node"]))
        arcs = pa.table({name: np.concatenate(both)[order] for name, both in halves.items()})
        work.append(table, arcs, is_sorted=True)
    if not work.has(table):  # There is no tie.
        names = ["node", "other", "made", "received", *amounts]
        work.append(table, pa.table({name: pa.array([], pa.int32()) for name in names}))

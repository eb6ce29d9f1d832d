"""The stage that lists the subscribers, and excludes service numbers and listed ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import with_match_flag
from callweave.engines.tables import Tables
from callweave.graph.batches import Arrays, pairs_by_row
from callweave.graph.exclusion import EVIDENCE_COLUMNS, NOT_EXCLUDED, REASONS, find_excluded
from callweave.graph.nodes import check_distinct, count_contacts, node_of, without_nodes
from callweave.ingest import sanity_checks
from callweave.ingest.ids import id_of
from callweave.linalg.lookup import HashIndex
from callweave.linalg.scatter import taken
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES

# The flag that each list of ids sets in `nodes`.
FLAGS = {"subscribers": "on_net", "exclude_list": "is_listed", "keep_list": "is_kept"}


@dataclass(frozen=True)
class Subscribers:
    """Every id in the edges, as a row of the driver's arrays. The rows are in order of node.

    Attributes:
        index: Finds the row of a node.
        columns: Each row's `EVIDENCE_COLUMNS` and `FLAGS`.
        reasons: Why each row is excluded, as `find_excluded` gives it.
    """

    work: Tables
    index: HashIndex
    columns: Arrays
    reasons: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.index)

    @property
    def nodes(self) -> NDArray[np.int64]:
        """The node of each row."""
        return self.index.hashes

    @property
    def is_excluded(self) -> NDArray[np.bool_]:
        """Whether each row is left out of the graph."""
        return self.reasons != NOT_EXCLUDED

    def count_edges(self, *, only_mutual: bool = False) -> int:
        """Return the number of edges, including those of excluded numbers."""
        return int(self.columns["mutual_contacts" if only_mutual else "contacts"].sum()) // 2

    def edges(self) -> DataFrame:
        """Return the edges between numbers that are not excluded, with every total by pair."""
        edges = self.work.read(EDGES).drop("src_code", "dst_code", "src_text", "dst_text")
        if not self.is_excluded.any():
            return edges
        return without_nodes(edges, self.work.read("excluded_by_node").select("node"))

    def edge_batches(self, *columns: str) -> Iterator[Arrays]:
        """Yield some columns of those same edges on the driver, with their ends as rows."""
        is_excluded = self.is_excluded
        for batch in pairs_by_row(self.work, EDGES, self.index, *columns):
            kept = np.flatnonzero(
                ~(taken(is_excluded, batch["u"]) | taken(is_excluded, batch["v"]))
            )
            yield {name: taken(column, kept) for name, column in batch.items()}

    def by_row(self, by_node: pa.Table) -> Arrays:
        """Return a table's columns other than `node` by row, with 0 for those that it lacks."""
        names = [name for name in by_node.column_names if name != "node"]
        return {name: self.spread(by_node["node"], by_node[name].to_numpy(), 0) for name in names}

    def spread(self, nodes: pa.ChunkedArray | NDArray, values: NDArray, default: float) -> NDArray:
        """Return an array by row with the values of these nodes. Unknown nodes are ignored."""
        by_row = np.full(len(self) + 1, default, values.dtype)
        by_row[self.index.rows(nodes)] = values  # An unknown node has the row -1: the spare one.
        return by_row[:-1]


def _load(run: Context, found: Findings | None = None) -> Subscribers:
    table = run.work.to_driver("nodes", ["node", *EVIDENCE_COLUMNS, *FLAGS.values()])
    order = np.argsort(table["node"].to_numpy())
    index = HashIndex.of(table["node"])
    check_distinct(len(table), len(index))
    columns = {name: table[name].to_numpy()[order] for name in table.column_names[1:]}
    return Subscribers(run.work, index, columns, find_excluded(columns, run.settings.exclude))


@stage(
    "subscribers",
    "Looking for service numbers",
    reads=["pairs"],
    writes=["nodes", "excluded_by_node"],
    gives=_load,
)
def subscribers(run: Context) -> Findings:
    """Write `nodes`, with a row for every id in the edges, and `excluded`, the ids to leave out.

    The stage also warns of signs that the log or a list of ids has been misread, such as hardly
    any pairs that called both ways.
    """
    work = run.work
    rows = count_contacts(work.read(EDGES)).select(id_of("id").alias("id"), *EVIDENCE_COLUMNS)
    for name, flag in FLAGS.items():
        if name in run.listings:
            listed = work.write(name, run.listings[name].ids.distinct())
            rows = with_match_flag(rows, listed, ["id"], flag)
        else:
            rows = rows.withColumn(flag, F.lit(False))
    work.write("nodes", rows.withColumn("node", node_of("id", run.settings.seed)))
    everyone = _load(run)
    excluded = np.flatnonzero(everyone.is_excluded)
    reasons = np.array(REASONS)[everyone.reasons[excluded]]
    evidence = {name: everyone.columns[name][excluded] for name in EVIDENCE_COLUMNS}
    run.write_with_ids(
        "excluded", pa.table({"node": everyone.nodes[excluded], "reason": reasons} | evidence)
    )
    names, counts = np.unique(reasons, return_counts=True)
    without_mutual = float(np.mean(everyone.columns["mutual_contacts"] == 0))
    found = Findings(
        metrics={
            "subscribers": len(everyone),
            "edges": everyone.count_edges(),
            "excluded": len(excluded),
            "mutual_edges": everyone.count_edges(only_mutual=True),
            "excluded_reasons": dict(zip(names.tolist(), counts.tolist(), strict=True)),
        },
        quality={"share_without_mutual_tie": without_mutual},
        warnings=sanity_checks.party_warnings(everyone.columns) if run.log.kind == "calls" else [],
    )
    if run.settings.ties.rule == "mutual" and without_mutual > 0.5:
        found.warnings.append(
            f"{without_mutual:.0%} of the ids have no contact that called both ways, so "
            "they are not clustered. To count one-way calls as ties: --set ties.rule=any"
        )
    if "exclude_list" in run.listings and not everyone.columns["is_listed"].any():
        found.warnings.append(
            "No number in exclude.list is in the calls. Are they spelled alike? "
            "--set numbers.region=ES, for example, merges spellings."
        )
    if "subscribers" in run.listings:
        _count_own_lines(everyone, work.count("subscribers"), found)
    return found


def _count_own_lines(everyone: Subscribers, n_listed: int, found: Findings) -> None:
    """Count the numbers of --subscribers that are in the log, and warn if they cover few edges.

    Every call that an operator logs has an end on its own network, so poor coverage means that the
    list is incomplete or spells numbers differently.
    """
    contacts = everyone.columns["contacts"][everyone.columns["on_net"]]
    n_in_log = len(contacts)
    found.metrics |= {"on_net": n_in_log, "listed_subscribers": n_listed}
    # The listed numbers' contacts are an upper bound on the edges that have an end among them.
    if contacts.sum() >= everyone.count_edges() / 2:
        return
    cause = "The list probably holds only some of your lines."
    if n_in_log < n_listed / 2 or not n_in_log:
        cause = (
            "The two probably spell numbers differently: --set numbers.region=ES, for example, "
            "merges spellings. Or the list holds account ids, and not phone numbers."
        )
    found.warnings.append(
        f"{n_in_log:,} of the {n_listed:,} numbers in --subscribers are in the calls, and most "
        f"calls have no end among them. {cause}"
    )

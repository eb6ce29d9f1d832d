"""The stage that finds the subscribers who came back under a new number."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.engines.portable.frames import semi_join
from callweave.graph.nodes import both_ways, node_of
from callweave.ingest.erased_ids import without_erased_ids
from callweave.methods.successors import MIN_REHEARSED, Matches
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.pipeline.stages.two_periods import TwoPeriods
from callweave.settings.scores import LIKELY
from callweave.storage.registry import FADED, LINES, TABLES

SCORES = pa.schema(
    {"score": pa.float64(), "shared_contacts": pa.int64(), "same_handset": pa.bool_()}
)
NO_ARCS = pa.schema({"src": pa.string(), "dst": pa.string(), "calls": pa.int64()}).empty_table()
NO_NODES = np.empty(0, np.int64)


@stage(
    "successors",
    "Matching new numbers to old ones",
    reads=["pairs", "numbers", "nodes"],
    inherits=["edges", LINES, FADED],
    totals=lambda run: [totals.MISSED, *totals.handsets(run.log)],
    may_overlap=True,
)
def successors(run: Context, everyone: Subscribers) -> Findings:
    """Write `successors`, and keep what gives each unmatched number a second chance next month.

    Who changes number in the middle of a month has both in that month's calls, and the old one is
    silent only in the next. Who leaves early in a month has few contacts in it, or none.
    """
    work, found = run.work, Findings(metrics={"has_successors": True})
    has_handsets = bool(totals.handsets(run.log))
    lines = work.to_driver("numbers", ["node", *totals.HANDSET_COLUMNS]) if has_handsets else None
    periods = TwoPeriods.open(run, everyone) if run.previous else None
    matches = periods and periods.matches(lines, np.random.default_rng(run.settings.seed))
    if periods and matches:
        is_likely = matches.score >= LIKELY
        has_faded = (2 * periods.now <= periods.before) & (periods.before > 1)
        faded = np.setdiff1d(periods.index.hashes[has_faded], matches.old[is_likely])
        new = np.setdiff1d(periods.index.hashes[periods.before == 0], matches.new[is_likely])
        table = _write_faded_and_name(run, matches, faded)
    else:
        work.from_driver(FADED, NO_ARCS)
        ids = [pa.field(name, pa.string()) for name in TABLES["successors"].ids]
        table, new = pa.schema([*ids, *SCORES]).empty_table(), NO_NODES
        found.warnings += _why_there_are_none(run)
    order = [("score", "descending"), ("new_id", "ascending")]
    work.from_driver("successors", table.sort_by(order))
    found.metrics["successors"] = int((table["score"].to_numpy() >= LIKELY).sum())

    handsets = totals.handsets_by_row(lines, everyone.index)
    is_new = np.isin(everyone.nodes, new)
    columns = {"node": everyone.nodes} | dict(zip(totals.HANDSET_COLUMNS, handsets.T, strict=True))
    kept = pa.table(columns | {"is_new": is_new}).filter(is_new | handsets.any(axis=1))
    run.write_with_ids(LINES, kept)
    return found


def _why_there_are_none(run: Context) -> list[str]:
    if run.previous:
        return [
            f"Fewer than {MIN_REHEARSED} numbers are in both this run and the previous one, so no "
            "new number can be matched by its contacts. Do the two logs spell numbers alike?"
        ]
    if run.period:  # The first month of a series has none, as expected.
        return []
    return [
        "`successors` needs a previous run, so its table is empty. Give this run to the next "
        "month's as --previous, or use callweave refresh."
    ]


def _write_faded_and_name(run: Context, matches: Matches, faded: NDArray) -> pa.Table:
    """Write `FADED` for these nodes, and return the rows of `successors`.

    An old id is in no table of this run. One pass over the previous edges finds it for both. That
    run may still have a number that was erased from this one, and so seems to have fallen silent.
    """
    assert run.previous
    work = run.work
    earlier = run.previous.tables
    node = node_of("src", run.settings.seed)
    arcs = both_ways(earlier.read("edges"), "src", "dst", "calls").toDF(*NO_ARCS.column_names)
    wanted = work.from_driver("wanted", pa.table({"node": np.union1d(faded, matches.old)}))
    arcs = work.write("old_arcs", semi_join(arcs.withColumn("node", node), "node", wanted))
    kept = semi_join(arcs, "node", work.from_driver("faded_nodes", pa.table({"node": faded})))
    work.write(FADED, without_erased_ids(kept.drop("node"), run.erased, "src", "dst"))

    old = arcs.select("src")
    old = old.union(earlier.read(FADED).select("src")) if run.inherits(FADED) else old
    old = without_erased_ids(old.distinct(), run.erased, "src")
    old = old.select(F.col("src").alias("old_id"), node.alias("old"))
    new = work.read("nodes").select(F.col("id").alias("new_id"), F.col("node").alias("new"))
    same = pa.array(matches.same_handset.data, mask=np.ma.getmaskarray(matches.same_handset))
    pairs = work.from_driver("matches", pa.table(matches._asdict() | {"same_handset": same}))
    named = pairs.join(old, "old").join(new, "new").select(*TABLES["successors"].columns)
    return work.collect("named_matches", named)

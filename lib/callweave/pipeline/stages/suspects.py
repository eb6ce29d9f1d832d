"""The stage that ranks the numbers whose calls look like fraud, and writes `suspects`."""

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.graph.batches import RowSums
from callweave.graph.dialling import count_called, learning_features
from callweave.graph.nodes import as_nodes
from callweave.methods.suspects import MIN_SCORE, Lead, rank_lines
from callweave.methods.suspects.evidence import chance_of_one_community
from callweave.methods.suspects.learning import MIN_MARKED, likeness
from callweave.methods.suspects.signs import MAX_USUAL_SHARE, MIN_CALLED, MIN_PEERS, Reach, Usual
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import Scan
from callweave.pipeline.stages.spectral import Partition
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.pipeline.stages.whole_record import WholeRecord, declared_totals
from callweave.settings.scores import PATTERNS, WORTH_A_LOOK

PEERS_SAMPLED = 2000
LEADS = pa.schema(
    {
        "node": pa.int64(),
        "rank": pa.int64(),
        "score": pa.float64(),
        "pattern": pa.string(),
        "group": pa.int64(),
        "reasons": pa.string(),
    }
)


@stage(
    "suspects",
    "Looking for fraud",
    reads=["pairs", "numbers", "nodes", "excluded_by_node", "spokes_by_node", "outliers"],
    totals=declared_totals,
    may_overlap=True,
)
def suspects(run: Context, everyone: Subscribers, partition: Partition, scan: Scan) -> Findings:
    """Write `suspects`. Excluded numbers are judged too, and those that were never answered.

    One pass counts every number's strangers. Only the few with unusually many, and a sample of
    ordinary numbers to compare them with, are then examined closely.
    """
    record = WholeRecord.open(run, everyone, partition, scan.calendar)
    rng, found = np.random.default_rng(run.settings.seed), Findings()
    counts = count_called(record.arcs(), len(record.index))
    learned = _learn(run, record, counts, rng, found)
    peers = np.flatnonzero(counts["called"] >= MIN_CALLED)
    if len(peers) < MIN_PEERS:
        found.warnings.append(
            f"Only {len(peers)} numbers called {MIN_CALLED} others or more. That is too few to "
            "tell what is usual, so there are no suspects. Give a longer or larger log."
        )
        return _write(run, record, np.empty(0, np.int64), [], found)
    reach = Reach.among(counts["strangers"][peers])
    is_far = reach.sign(counts["strangers"]) > 0
    sample = rng.permutation(peers)[:PEERS_SAMPLED]
    also = np.union1d(sample, np.flatnonzero(learned >= MIN_SCORE))
    one_way = float(np.mean(counts["strangers"][peers] / counts["called"][peers]))
    rows, groups, evidence = record.examine(is_far, also, one_way)
    by_chance = chance_of_one_community(record.communities, counts["contacts"])
    of_peers = evidence.row(np.isin(rows, sample))
    usual = Usual.among(of_peers, reach, by_chance, scan.calendar.share_on_days_off)
    if usual.one_way > MAX_USUAL_SHARE:
        found.warnings.append(
            "Hardly any pair called both ways, so a caller of strangers cannot be told from "
            "others, and only --marked can give suspects. Does the log lack incoming calls?"
        )
    leads = rank_lines(evidence, groups, usual, learned[rows])
    return _write(run, record, record.index.hashes[rows], leads, found)


def _learn(
    run: Context, record: WholeRecord, counts: RowSums, rng: Generator, found: Findings
) -> NDArray:
    """Return each number's likeness to the marked ones, or zeros if nothing can be learned."""
    if "marked" not in run.listings:
        return np.zeros(counts.size)
    marks = as_nodes(run.listings["marked"].ids, run.settings.seed)
    is_marked = np.isin(record.index.hashes, run.work.collect("known_fraud", marks)["node"])
    passes = record.arcs(), record.arcs()
    scores = likeness(
        learning_features(passes, counts, is_marked, record.communities), is_marked, rng
    )
    found.metrics["suspects_learned"] = scores is not None
    if scores is None:
        found.warnings.append(
            f"The suspects are ranked without --marked: its {is_marked.sum():,} ids in the calls "
            + (
                f"are too few to learn from, which takes {MIN_MARKED}."
                if is_marked.sum() < MIN_MARKED
                else "call much as others do. That is to be expected if they are not fraud."
            )
        )
    return np.zeros(counts.size) if scores is None else scores


def _write(
    run: Context, record: WholeRecord, nodes: NDArray, leads: list[Lead], found: Findings
) -> Findings:
    """Write the leads, whose lines are these nodes, in their order, and count them in `found`."""
    rows = [
        lead._asdict() | {"node": nodes[lead.line], "rank": rank}
        for rank, lead in enumerate(leads, start=1)
    ]
    by_node = run.work.from_driver("leads", pa.Table.from_pylist(rows, LEADS))
    named = F.broadcast(by_node).join(record.ids(), "node").select("id", *LEADS.names[1:])
    # Sort on the driver: the rows are few, and not every engine keeps the order of what it writes.
    table = run.work.collect("named_leads", named.distinct())
    run.work.from_driver("suspects", table.sort_by("rank"))
    patterns = [lead.pattern for lead in leads if lead.score >= WORTH_A_LOOK]
    found.metrics |= {"suspects": len(patterns), "suspects_judged_without": record.lacks()}
    found.metrics["suspect_patterns"] = {name: patterns.count(name) for name in PATTERNS}
    return found

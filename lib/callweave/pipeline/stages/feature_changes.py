"""The columns of `features` that compare each subscriber with the previous run."""

from typing import Any

import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.engines.portable.frames import with_match_flag
from callweave.graph import features as sums
from callweave.graph.likely_ties import monthly_ties
from callweave.graph.nodes import both_ways, without_nodes
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES
from callweave.pipeline.stages.subscribers import Subscribers

CHANGES = ("contacts_lost", "contacts_gained", "contacts_silent")


def changes_since_previous(
    run: Context, everyone: Subscribers, monthly: dict[str, float] | None, calls: NDArray
) -> dict[str, Any]:
    """Return the columns that compare each subscriber's ties and `calls` with the previous run's.

    Given a `monthly` model, those are the table `monthly_ties` and its like of the previous month.
    The columns are null in the first month of a series, so that every month has the same ones.
    """
    work, is_marking = run.work, "marked" in run.listings
    names = [*CHANGES, "marked_contacts_lost"] if is_marking else list(CHANGES)
    if not run.previous:
        return dict.fromkeys([*names, "calls_change"], pa.nulls(len(everyone), pa.int64()))
    # Drop the numbers that either run excludes, or a newly excluded one would seem to have left.
    excluded = (
        run.earlier("excluded").select("node").union(work.read("excluded_by_node").select("node"))
    )
    earlier_ties = (
        monthly_ties(run.earlier("edges"), monthly, run.settings)
        if monthly
        else run.earlier("ties")
    )
    before = work.write("earlier_ties", without_nodes(earlier_ties, excluded).select("u", "v"))
    now = work.read("monthly_ties" if monthly else "node_ties").select(
        "u", "v", "calls", F.lit(1).alias("change")
    )
    if monthly:
        silent = before.join(work.read(EDGES).select("u", "v"), ["u", "v"], "left_anti")
        now = now.union(silent.select("u", "v", F.lit(0), F.lit(0)))
    changes = sums.tie_changes(before, now, work.read("marks") if is_marking else None)
    arcs = both_ways(run.earlier("edges"), "u", "v", "calls")
    # As in this run, calls with an excluded number count only for that number.
    arcs = with_match_flag(arcs, excluded.distinct().toDF("this"), ["this"], "is_excluded")
    arcs = with_match_flag(arcs, excluded.distinct().toDF("other"), ["other"], "with_excluded")
    counted = arcs.where(F.col("is_excluded") | ~F.col("with_excluded"))
    by_node = counted.groupBy(F.col("this").alias("node"))
    earlier = work.collect("earlier_calls", by_node.agg(F.sum("calls").alias("calls")))
    changed = everyone.by_row(work.collect("tie_changes", changes))
    return {**changed, "calls_change": calls - everyone.by_row(earlier)["calls"]}

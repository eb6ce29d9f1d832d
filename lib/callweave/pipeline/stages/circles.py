"""The stage that finds circles, and writes `circles` and `circle_groups`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.graph.batches import RowSums, exact_sums, from_both_ends
from callweave.ingest.totals import Total
from callweave.methods.circles.kinds import KINDS, WORK
from callweave.methods.circles.memberships import NO_KIND, Memberships
from callweave.methods.lineage import Overlap, ids_of_similar
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.circle_search import CircleSearch
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import Scan
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.inheritance import first_unused
from callweave.pipeline.stages.places import home_sites
from callweave.pipeline.stages.spectral import Partition


@dataclass(frozen=True)
class Circles:
    """The circles of a run, whose `members` are subscribers' rows."""

    members: Memberships


def _load(run: Context, found: Findings) -> Circles:
    parts = (run.work.to_driver(name).columns for name in ("circle_members", "circle_kinds"))
    return Circles(Memberships(*(column.to_numpy() for part in parts for column in part)))


def _totals(run: Context) -> list[Total]:
    return [*totals.hours_of_week(), *totals.days(run.day_words), *totals.messages(run.log)]


@stage(
    "circles",
    "Finding households and workplaces",
    reads=["nodes", "homes"],
    writes=["circle_members", "circle_kinds"],
    inherits=["circles", "circle_groups"],
    totals=_totals,
    gives=_load,
    may_overlap=True,
)
def circles(run: Context, graph: Graph, partition: Partition, scan: Scan) -> Findings:
    """Find the circles, such as households and workplaces, and write their tables.

    A circle that is similar enough to one of the previous run keeps its id.
    """
    everyone = graph.subscribers
    previous = _previous_circles(run)
    layers = []
    search = CircleSearch(run, everyone, scan.calendar, home_sites(run, everyone), previous)
    reasons = set()
    for matrix, edges in graph.parts(partition.labels, *search.columns):
        if matrix.weights.nnz:
            of_part, reason = search.in_part(matrix, edges)
            layers += of_part
            reasons.add(reason)
    found = Memberships.joined(layers, run.settings.circles.min_size)
    previous_members = previous["node"].to_numpy(), previous["circle"].to_numpy()
    ids = ids_of_similar(
        Overlap.of(previous_members, (everyone.nodes[found.nodes], found.circles)),
        run.first_ids["circle"],
    )
    _write_tables(run, graph, found, ids)
    circles_by_kind = np.bincount(found.kinds[found.kinds != NO_KIND], minlength=len(KINDS))
    metrics = {
        "circles": len(ids),
        "circle_members": int(np.count_nonzero(np.bincount(found.nodes))),
        "circle_kinds": dict(zip(KINDS, circles_by_kind.tolist(), strict=True)),
    }
    quality = {}
    if reasons and None not in reasons:
        reason = min(filter(None, reasons))
        quality["circle_hours"] = f"Households and workplaces cannot be told apart, as {reason}."
    elif reasons and not circles_by_kind[WORK]:
        quality["circle_hours"] = (
            "No workplace is named, as too few ties clearly rest on days off. "
            "That takes more calls, and best with their times of day."
        )
    next_ids = {"circle": first_unused(ids, run.first_ids["circle"])}
    return Findings(metrics=metrics, quality=quality, next_ids=next_ids)


def _previous_circles(run: Context) -> pa.Table:
    """Return the `node`, `circle` and `kind` of each membership in the run whose ids are kept.

    The table is empty if there is no such run. `kind` is null where it must not influence the
    search: if that run only supplies ids, or if the circle has no confidence, as none of 0.2.0 has.
    """
    if not run.inherits("circles"):
        return pa.schema(
            {"node": pa.int64(), "circle": pa.int64(), "kind": pa.string()}
        ).empty_table()
    rows = run.earlier("circle_groups").join(run.earlier("circles"), "circle", "inner")
    has_confidence = run.previous and "confidence" in rows.columns
    kind = F.when(
        F.col("confidence").isNotNull() if has_confidence else F.lit(False), F.col("kind")
    )
    return run.work.collect("earlier_circles", rows.select("node", "circle", kind.alias("kind")))


def _all_calls(run: Context, graph: Graph) -> NDArray:
    """Return each subscriber's calls, less those with excluded numbers: the divisor of `share`.

    In a weighted edge list it is the total weight of the subscriber's ties.
    """
    if run.settings.ties.weight != "listed":
        sums = RowSums(len(graph.subscribers))
        for arcs in from_both_ends(graph.subscribers.edge_batches("calls")):
            sums.add(arcs["u"], calls=arcs["calls"])
        return sums["calls"]
    weights = (
        (arcs["u"], arcs["weight"].astype(np.float32).astype(float))
        for arcs in from_both_ends(graph.tie_batches("weight"))
    )
    rows, _, totals = exact_sums(weights, decimals=16)
    return np.bincount(rows, totals, len(graph.subscribers))


def _write_tables(run: Context, graph: Graph, found: Memberships, ids: NDArray) -> None:
    """Write `circles` and `circle_groups`, given each circle's id, and keep `found` for `_load`."""
    work = run.work
    everyone = graph.subscribers
    columns = found._asdict()
    by_circle = {name: columns.pop(name) for name in ("densities", "kinds", "confidences")}
    work.from_driver("circle_kinds", pa.table(by_circle))
    work.from_driver("circle_members", pa.table(columns))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.fmin(found.calls_inside / _all_calls(run, graph)[found.nodes], 1.0)
    members = {"node": everyone.nodes[found.nodes], "circle": ids[found.circles], "share": share}
    run.write_with_ids("circles", pa.table(members | {"is_leader": found.is_leader}))
    is_own = everyone.columns["on_net"][found.nodes]
    groups = {
        "circle": ids,
        "size": found.sizes,
        "on_net": run.if_own_lines_known(np.bincount(found.circles[is_own], minlength=len(ids))),
        "density": found.densities,
        "kind": pa.array(KINDS).take(pa.array(found.kinds, mask=found.kinds == NO_KIND)),
        "confidence": pa.array(found.confidences.round(3), from_pandas=True),
    }
    work.from_driver("circle_groups", pa.table(groups).sort_by("circle"))

"""The stage that chooses the ties among the edges, and weights them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph import likely_ties, memory
from callweave.graph.minhash import sketch_bytes
from callweave.graph.ties import STRENGTH_WEIGHTINGS, weighted_ties
from callweave.methods import tie_model
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.settings.months import months_between
from callweave.settings.tree import TieSettings
from callweave.storage.registry import MEMORY, TABLES

MONTHLY_MODEL = "monthly_tie_probabilities"  # the metric
BYTES_PER_HUB = 64  # The size assumed for a row of `hubs`, to decide whether to broadcast them.


@dataclass(frozen=True)
class TieModel:
    """What was fitted under the rule `likely`.

    Attributes:
        weak_edge_probability: The mean chance that a pair too weak to be a tie is real, or None.
        monthly: Each kind of pair's chance of being a tie on the evidence of one month, or None.
    """

    weak_edge_probability: float | None
    monthly: dict[str, float] | None


def _load(run: Context, found: Findings) -> TieModel:
    return TieModel(*map(found.metrics.get, ("weak_edge_probability", MONTHLY_MODEL)))


@stage(
    "ties",
    "Weighting ties",
    reads=["nodes"],
    writes=["node_ties"],
    inherits=[MEMORY, "edges"],
    gives=_load,
)
def ties(run: Context, everyone: Subscribers) -> Findings:
    """Choose and weight the edges that count as ties, and write them by node and by id."""
    rows, metrics = build_ties(run, everyone, run.settings.ties)
    run.write_with_ids("ties", run.work.write("node_ties", rows))
    found = Findings(metrics={"ties": run.work.count("node_ties")} | metrics)
    if run.settings.ties.rule == "likely" and found.metrics["ties"] < len(everyone) / 4:
        found.warnings.append(
            "Few pairs are likely to be real ties, so most ids are not clustered. The log may "
            "cover too short a time. To count every pair as a tie: --set ties.rule=any"
        )
    return found


def build_ties(
    run: Context, everyone: Subscribers, settings: TieSettings
) -> tuple[DataFrame, dict[str, Any]]:
    """Choose the ties among the edges, and weight them, by settings that may not be the run's own.

    Returns:
        The rows of `ties` by node, and the metrics of the fitted tie probabilities. Those are empty
        unless the rule is `likely`.
    """
    edges = everyone.edges()
    probability = None
    metrics = dict[str, Any]()
    pairs = edges.select(
        "u", "v", *(c for c in (*TABLES["edges"].columns, "listed_weight") if c in edges.columns)
    )
    if settings.rule == "likely":
        pairs, probability, metrics = _likely_pairs(run, everyone, pairs, settings)
    max_ties = everyone.count_edges(only_mutual=settings.rule == "mutual")
    # Weighted sketches take twice the memory.
    copies = 2 if settings.weight in STRENGTH_WEIGHTINGS else 1
    size = copies * sketch_bytes(len(everyone), max_ties, settings.sketch_size)
    fits = size <= run.engine.broadcast_limit
    rows = weighted_ties(pairs, settings, broadcast=fits, probability=probability, work=run.work)
    return rows, metrics


def _likely_pairs(
    run: Context, everyone: Subscribers, edges: DataFrame, settings: TieSettings
) -> tuple[DataFrame, Column, dict[str, Any]]:
    """Fit the probability that each kind of pair is a real tie, and keep the likely pairs.

    Pairs of a kind have a similar pattern of calls. In a monthly refresh, the pairs remembered from
    previous months take part, with a probability that decays while they have no calls. The pairs to
    remember for the next month are written here too.

    Returns:
        The pairs whose kind's probability reaches `ties.min_probability`; an expression for each
        pair's own probability, which also depends on whether its ends have a common contact; and
        the metrics of the fitted model.
    """
    work, uses_memory = run.work, _uses_memory(run, settings)
    hubs = everyone.nodes[
        likely_ties.is_one_way_hub(everyone.columns, run.settings.exclude.one_way_share)
    ]
    # The hubs count as few unless they exceed the broadcast limit. A limit of 0 means that the
    # engine chooses its joins itself.
    are_few = not 0 < run.engine.broadcast_limit < BYTES_PER_HUB * len(hubs)
    hub_table = work.from_driver("hubs", pa.table({"node": hubs}))
    with_kinds = partial(likely_ties.with_kinds, hubs=hub_table, hubs_are_few=are_few)
    alone = with_kinds(memory.as_memory(edges))
    pairs = with_kinds(_with_memory(run, everyone, edges)) if uses_memory else alone
    sample, model = _fit(run, everyone, pairs, settings)
    # A series keeps the first month's model for its features. If a kind of pair crossed
    # `ties.min_probability` by chance, everybody's number of contacts would jump.
    monthly = run.period and run.previous and run.previous.manifest["metrics"].get(MONTHLY_MODEL)
    if not monthly:
        of_month = _fit(run, everyone, alone, settings)[1] if uses_memory else model
        monthly = {kind: fitted.overall for kind, fitted in of_month.items()}

    recency = F.col("recency") if uses_memory else F.lit(1.0)
    if uses_memory:
        # Silent pairs fade faster for those who still call few of their old contacts.
        counts = work.write("kept_up", memory.count_retained_pairs(pairs))
        pairs = work.write("aged_pairs", memory.with_recency(pairs, counts, settings.decay))
    is_likely = likely_ties.kind_probability(model, "overall") * recency >= settings.min_probability
    if uses_memory:
        # An unlikely pair that had a call in this month is remembered too, in case it calls again.
        remembered = pairs.where(is_likely | (F.col("silent") == 0))
        run.write_with_ids(MEMORY, remembered.select(*memory.COLUMNS))
    metrics = _model_metrics(sample, model, settings) | {"has_memory": uses_memory}
    metrics[MONTHLY_MODEL] = monthly
    return pairs.where(is_likely), likely_ties.tie_probability(model) * recency, metrics


def _fit(
    run: Context, everyone: Subscribers, pairs: DataFrame, settings: TieSettings
) -> tuple[tie_model.Sample, dict[str, tie_model.Probabilities]]:
    count, sketch_size = everyone.count_edges(), settings.sketch_size
    sample = likely_ties.sample_pairs(pairs, count, sketch_size, run.work)
    return sample, tie_model.fit(sample, likely_ties.PRIORS, alike=likely_ties.SINGLE_CALL_KINDS)


def _uses_memory(run: Context, settings: TieSettings) -> bool:
    """Return whether the run remembers pairs from previous months, so that silent ties can persist.

    That needs a refresh with a previous period and a non-zero `ties.decay`. A window of several
    months would count their calls twice, and weightings other than `probability` ignore age.
    """
    is_monthly = run.period and run.previous and run.settings.refresh.months == 1
    return bool(is_monthly and settings.decay and settings.weight == "probability")


def _with_memory(run: Context, everyone: Subscribers, edges: DataFrame) -> DataFrame:
    """Return this month's edges, merged with the pairs that the previous run remembered.

    If that run stored no memory, as in the first month of a series, its edges are used. Remembered
    pairs are dropped if an end is excluded or absent from this month's calls.
    """
    assert run.previous
    assert run.period
    has_memory = run.inherits(MEMORY)
    remembered = run.earlier(MEMORY) if has_memory else memory.as_memory(run.earlier("edges"))
    present = pa.table({"node": everyone.nodes[~everyone.is_excluded]})
    # A previous run that names no month is taken to be one month old.
    gap = max(months_between(run.previous.manifest["period"] or run.period, run.period), 1)
    nodes = run.work.from_driver("present", present)
    return run.work.write("merged", memory.with_previous_months(edges, remembered, nodes, gap))


def _model_metrics(
    sample: tie_model.Sample, model: Mapping[str, tie_model.Probabilities], settings: TieSettings
) -> dict[str, Any]:
    """Return the manifest's metrics of the fitted tie model.

    `tie_probabilities` has the probability of each kind of pair. `weak_edge_probability` is the
    mean over the sampled pairs that are too unlikely to be ties.
    """
    probabilities = [model[kind].overall for kind in sample.kinds]
    weak = [p for p in probabilities if p < settings.min_probability]
    return {
        "tie_probabilities": {kind: model[kind].overall for kind in sorted(set(sample.kinds))},
        "weak_edge_probability": round(sum(weak) / max(len(weak), 1), 3),
    }

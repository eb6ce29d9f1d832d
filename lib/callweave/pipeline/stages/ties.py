"""The stage that chooses the ties among the edges, and weights them."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph import likely_ties, memory
from callweave.graph.minhash import sketch_bytes
from callweave.graph.nodes import with_nodes
from callweave.graph.ties import STRENGTH_WEIGHTINGS, unused_amounts, weighted_ties
from callweave.methods import tie_model
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.settings.months import months_between
from callweave.settings.tree import TieSettings
from callweave.storage.run_format import MEMORY_TABLE

BYTES_PER_HUB = 64  # The size assumed for a row of `hubs`, to decide whether to broadcast them.


@stage(
    "ties", "Weighting ties", reads=["edges", "excluded", "nodes"], writes=["ties", MEMORY_TABLE]
)
def ties(run: Context) -> Findings:
    """Choose and weight the edges that count as ties, and write them to `ties`."""
    rows, metrics = build_ties(run, run.settings.ties)
    found = Findings(
        tables=["ties"], metrics={"ties": run.work.write("ties", rows).count()} | metrics
    )
    if run.settings.ties.rule == "likely" and found.metrics["ties"] < run.metric("subscribers") / 4:
        found.warnings.append(
            "Few pairs are likely to be real ties, so most ids are not clustered. The log may "
            "cover too short a time. To count every pair as a tie: --set ties.rule=any"
        )
    return found


def build_ties(run: Context, settings: TieSettings) -> tuple[DataFrame, dict[str, Any]]:
    """Choose the ties among the run's edges, and weight them.

    Args:
        run: The run's context.
        settings: The tie rule and weighting, which may differ from the run's own.

    Returns:
        The rows of the `ties` table, and the metrics of the fitted tie probabilities. Those are
        empty unless the rule is `likely`.
    """
    pairs, probability, metrics = run.kept_edges(), None, dict[str, Any]()
    if settings.rule == "likely":
        pairs, probability, metrics = _likely_pairs(run, settings)
    max_ties = run.metric("mutual_edges" if settings.rule == "mutual" else "edges")
    sketches_size = sketch_bytes(run.metric("subscribers"), max_ties, settings.sketch_size)
    # The sketches of the nodes' neighbours are broadcast if they fit. Their size counts twice if
    # the weighting needs weighted sketches.
    can_broadcast = (
        sketches_size * (1 + (settings.weight in STRENGTH_WEIGHTINGS)) <= run.engine.broadcast_limit
    )
    seed = run.settings.seed
    return weighted_ties(
        pairs, settings, seed, broadcast=can_broadcast, probability=probability, work=run.work
    ), metrics


def _likely_pairs(run: Context, settings: TieSettings) -> tuple[DataFrame, Column, dict[str, Any]]:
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
    pairs = _with_memory(run) if uses_memory else memory.as_memory(run.kept_edges())
    hubs = likely_ties.one_way_hubs(work.read("nodes"), run.settings.exclude.one_way_share)
    hubs = work.write("hubs", hubs)
    # The hubs count as few unless they exceed the broadcast limit. A limit of 0 means that the
    # engine chooses its joins itself.
    are_few = not 0 < run.engine.broadcast_limit < BYTES_PER_HUB * hubs.count()
    pairs = likely_ties.with_kinds(with_nodes(pairs, run.settings.seed), hubs, hubs_are_few=are_few)
    unused = unused_amounts(settings.weight)
    unused += [] if uses_memory else ["total_forward", "total_duration", "silent"]
    pairs = work.write("pairs", pairs.drop(*unused))
    sample = likely_ties.sample_pairs(pairs, run.metric("edges"), settings.sketch_size, work)
    model = tie_model.fit(sample, likely_ties.PRIORS, alike=likely_ties.SINGLE_CALL_KINDS)

    recency = F.col("recency") if uses_memory else F.lit(1.0)
    if uses_memory:
        # Silent pairs fade faster for those who still call few of their old contacts.
        counts = work.write("kept_up", memory.count_retained_pairs(pairs))
        pairs = work.write("aged_pairs", memory.with_recency(pairs, counts, settings.decay))
    is_likely = likely_ties.kind_probability(model, "overall") * recency >= settings.min_probability
    if uses_memory:
        # An unlikely pair that had a call in this month is remembered too, in case it calls again.
        work.write(
            MEMORY_TABLE, pairs.where(is_likely | (F.col("silent") == 0)).select(*memory.COLUMNS)
        )
    metrics = _model_metrics(sample, model, settings) | {"has_memory": uses_memory}
    return pairs.where(is_likely), likely_ties.tie_probability(model) * recency, metrics


def _uses_memory(run: Context, settings: TieSettings) -> bool:
    """Return whether the run remembers pairs from previous months, so that silent ties can persist.

    That needs a refresh with a previous period and a non-zero `ties.decay`. A window of several
    months would count their calls twice, and weightings other than `probability` ignore age.
    """
    is_monthly = run.period and run.previous and run.settings.refresh.months == 1
    return bool(is_monthly and settings.decay and settings.weight == "probability")


def _with_memory(run: Context) -> DataFrame:
    """Return this month's edges, merged with the pairs that the previous run remembered.

    If that run stored no memory, as in the first month of a series, its edges are used. Remembered
    pairs are dropped if an end is excluded or absent from this month's calls.
    """
    assert run.previous
    assert run.period
    tables, manifest = run.previous.tables, run.previous.manifest
    has_memory = manifest["metrics"].get("has_memory")
    remembered = tables.read(MEMORY_TABLE) if has_memory else memory.as_memory(tables.read("edges"))
    ids = run.work.read("nodes").select("id").join(run.work.read("excluded"), "id", "left_anti")
    # A previous run that names no month is taken to be one month old.
    months_apart = months_between(manifest["period"] or run.period, run.period)
    return memory.with_previous_months(run.kept_edges(), remembered, ids, max(months_apart, 1))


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

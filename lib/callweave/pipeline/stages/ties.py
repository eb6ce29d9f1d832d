"""The stage that chooses the ties among the edges, and weights them."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph import likely_ties, memory
from callweave.graph.minhash import sketch_bytes
from callweave.graph.nodes import with_nodes
from callweave.graph.ties import BY_STRENGTH, unused_amounts, weighted_ties
from callweave.methods import tie_model
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.settings.months import months_between
from callweave.settings.tree import TieSettings
from callweave.storage.run_format import MEMORY

BYTES_PER_HUB = 64


@stage("ties", "Weighting ties", reads=["edges", "excluded", "nodes"], writes=["ties", MEMORY])
def ties(run: Context) -> Findings:
    rows, metrics = weighted(run, run.settings.ties)
    found = Findings(["ties"], {"ties": run.work.write("ties", rows).count()} | metrics)
    if run.settings.ties.rule == "likely" and found.metrics["ties"] < run.metric("subscribers") / 4:
        found.warnings.append(
            "Few pairs are likely to be real ties, so most ids are not clustered. The log may "
            "cover too short a time. To count every pair as a tie: --set ties.rule=any"
        )
    return found


def weighted(run: Context, settings: TieSettings) -> tuple[DataFrame, dict[str, Any]]:
    """Return the `ties` table, and the metrics of how it was chosen."""
    pairs, probability, metrics = run.kept_edges(), None, dict[str, Any]()
    if settings.rule == "likely":
        pairs, probability, metrics = _likely_pairs(run, settings)
    most = run.metric("mutual_edges" if settings.rule == "mutual" else "edges")
    size = sketch_bytes(run.metric("subscribers"), most, settings.sketch_size)
    is_small = size * (1 + (settings.weight in BY_STRENGTH)) <= run.engine.broadcast_limit
    seed = run.settings.seed
    return weighted_ties(
        pairs, settings, seed, broadcast=is_small, probability=probability, work=run.work
    ), metrics


def _likely_pairs(run: Context, settings: TieSettings) -> tuple[DataFrame, Column, dict[str, Any]]:
    work, remembers = run.work, _remembers(run, settings)
    pairs = _with_memory(run) if remembers else memory.as_memory(run.kept_edges())
    hubs = likely_ties.one_way_hubs(work.read("nodes"), run.settings.exclude.one_way_share)
    hubs = work.write("hubs", hubs)
    are_few = not 0 < run.engine.broadcast_limit < BYTES_PER_HUB * hubs.count()
    pairs = likely_ties.with_kinds(with_nodes(pairs, run.settings.seed), hubs, hubs_are_few=are_few)
    unused = unused_amounts(settings.weight)
    unused += [] if remembers else ["total_forward", "total_duration", "silent"]
    pairs = work.write("pairs", pairs.drop(*unused))
    sample = likely_ties.sample_of(pairs, run.metric("edges"), settings.sketch_size, work)
    model = tie_model.fit(sample, likely_ties.PRIORS, alike=likely_ties.SINGLES)

    recency = F.col("recency") if remembers else F.lit(1.0)
    if remembers:
        counts = work.write("kept_up", memory.counts_by_node(pairs))
        pairs = work.write("aged_pairs", memory.with_recency(pairs, counts, settings.decay))
    is_likely = likely_ties.probability(model, "overall") * recency >= settings.min_probability
    if remembers:  # a stray is kept for one month, in case it comes again
        work.write(MEMORY, pairs.where(is_likely | (F.col("silent") == 0)).select(*memory.COLUMNS))
    metrics = _described(sample, model, settings) | {"has_memory": remembers}
    return pairs.where(is_likely), likely_ties.tie_probability(model) * recency, metrics


def _remembers(run: Context, settings: TieSettings) -> bool:
    """A window of several months would count their calls twice, and other weights ignore age."""
    is_monthly = run.period and run.previous and run.settings.refresh.months == 1
    return bool(is_monthly and settings.decay and settings.weight == "probability")


def _with_memory(run: Context) -> DataFrame:
    """A month that kept no memory, such as the first of a series, is remembered by its edges."""
    assert run.previous
    assert run.period
    tables, manifest = run.previous.tables, run.previous.manifest
    has_memory = manifest["metrics"].get("has_memory")
    earlier = tables.read(MEMORY) if has_memory else memory.as_memory(tables.read("edges"))
    ids = run.work.read("nodes").select("id").join(run.work.read("excluded"), "id", "left_anti")
    gap = months_between(manifest["period"] or run.period, run.period)
    return memory.with_earlier_months(run.kept_edges(), earlier, ids, max(gap, 1))


def _described(
    sample: tie_model.Sample, model: Mapping[str, tie_model.Probabilities], settings: TieSettings
) -> dict[str, Any]:
    """Each kind's probability, and its mean over the pairs that are no ties."""
    each = [model[kind].overall for kind in sample.kinds]
    weak = [p for p in each if p < settings.min_probability]
    return {
        "tie_probabilities": {kind: model[kind].overall for kind in sorted(set(sample.kinds))},
        "weak_edge_probability": round(sum(weak) / max(len(weak), 1), 3),
    }

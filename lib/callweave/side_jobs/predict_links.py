"""The stages of `predict-links`, which lists each subscriber's likeliest new ties.

The measures that score pairs are in `callweave.links`.
"""

from dataclasses import replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.graph.collect import bytes_needed
from callweave.links import combined, paths, ranking
from callweave.links.contacts import TIMES, contacts_of, history_of
from callweave.links.features import Features
from callweave.links.history import History
from callweave.links.neighbourhood import neighbourhood_scores, shortlisted
from callweave.links.shortlist import Scores, shortlist
from callweave.links.similar import similar_pairs
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import Stage, stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import edges
from callweave.pipeline.stages.subscribers import Subscribers, subscribers

DRIVER_MEASURES = ("combined", *paths.MEASURES)  # the other measures run on the engine
BYTES_PER_KEPT_PAIR = 48  # the driver's memory for each scored pair that a measure keeps


def plan_prediction(
    engine: Engine, request: Request, folder: RunFolder, measures: tuple[str, ...] = ()
) -> Plan:
    """Plan `predict-links`: sum the edges, score pairs by each measure, and choose the candidates.

    Args:
        request: The inputs and settings that the user gave.
        measures: Measures to score besides those in the settings.
    """
    settings = request.settings
    # Under the rule `mutual` every tie would go both ways, so a directed graph defaults to `any`.
    if settings.links.graph != "undirected" and settings.ties.rule == "auto":
        ties = settings.ties.model_copy(update={"rule": "any"})
        request = replace(request, settings=settings.model_copy(update={"ties": ties}))
    plan = plan_run(engine, request, folder, rule_for_calls="mutual")
    stages = [
        edges.with_arguments(more_columns=[name for total in TIMES for name in total.aggregates()]),
        subscribers,
        _list_neighbours,
        *map(_scoring_stage, dict.fromkeys(settings.links.measures + measures)),
        replace(
            _choose_candidates,
            reads=(*_choose_candidates.reads, f"by_{settings.links.measures[0]}"),
        ),
    ]
    stages += [_find_similar_pairs] if settings.links.min_jaccard else []
    return replace(plan, inputs=plan.inputs | {"job": "predict-links"}, stages=stages)


def training_ties(run: Context) -> DataFrame:
    """Return the ties of the training period as `u`, `v` and `strength`.

    An undirected tie has a row for each direction.
    """
    return run.work.read("contacts").where("is_tie").select("u", "v", "strength")


def scored_pairs(run: Context, measure: str) -> DataFrame:
    """Return a measure's best pairs and the existing ties, as `u`, `v`, `score`, `is_new`."""
    return ranking.with_ties(run.work.read(f"by_{measure}"), training_ties(run), run.settings.links)


@stage("neighbours", "Listing neighbours", writes=["contacts"], totals=lambda _: TIMES)
def _list_neighbours(run: Context, everyone: Subscribers) -> Findings:
    """Write each edge as seen from both its ends, as `contacts`, and check that scoring can run.

    Raises:
        InputError: There are no ties, or a measure that runs on the driver is over its budget.
    """
    settings = run.settings.links
    run.work.write("contacts", contacts_of(everyone.edges(), run.settings))
    if not (n_arcs := training_ties(run).count()):
        raise InputError(
            f"{run.log.name}: there is no tie to go by. To count one-way calls: --set ties.rule=any"
        )
    if driver_measures := [name for name in settings.measures if name in DRIVER_MEASURES]:
        n_nodes = len(everyone)
        # Every node keeps its top pairs. Path measures, but not `combined`, are also allowed
        # `width` pairs for each of their steps.
        pairs_per_node = settings.top
        if driver_measures != ["combined"]:
            pairs_per_node += settings.width * settings.steps
        needed_bytes = (
            bytes_needed(n_nodes, everyone.count_edges())
            + n_nodes * min(pairs_per_node, n_nodes) * BYTES_PER_KEPT_PAIR
        )
        if needed_bytes > run.budget:
            raise InputError(
                f"The measure {driver_measures[0]} needs {needed_bytes / 2**30:.3g} GB on the "
                f"driver, whose budget is {run.budget / 2**30:.3g}. Raise driver.memory_gb, or use "
                "one that runs on the engine: --measures adamic_adar"
            )
    return Findings(metrics={"ties": n_arcs // 2 if settings.graph == "undirected" else n_arcs})


def _scoring_stage(measure: str) -> Stage:
    action = partial(_score_pairs, measure=measure)
    return Stage(
        measure, f"Scoring pairs: {measure}", action, reads=("contacts",), writes=(f"by_{measure}",)
    )


def _score_pairs(run: Context, *, measure: str) -> Findings:
    """Score pairs by one measure, and write each subscriber's best to the table `by_<measure>`.

    Neighbourhood measures run on the engine. Path measures and `combined` run on the driver.
    """
    settings, findings = run.settings.links, Findings()
    if measure not in DRIVER_MEASURES:
        scores = neighbourhood_scores(training_ties(run), measure, settings)
        run.work.write(f"by_{measure}", shortlisted(scores, training_ties(run), settings.top))
        return findings
    nodes, history = history_of(run.work.to_driver("contacts"))
    if measure == "combined":
        score_rows = _fit_combined_measure(run, history, findings)
    else:
        score_rows = paths.MEASURES[measure](history.ties, settings)
    rows, columns, score = shortlist(score_rows, history.ties, settings.top).columns
    pairs = {"u": nodes[rows.to_numpy()], "v": nodes[columns.to_numpy()], "score": score}
    run.work.from_driver(f"by_{measure}", pa.table(pairs))
    return findings


def _fit_combined_measure(run: Context, history: History, findings: Findings) -> Scores:
    """Fit the weights of the `combined` measure, and return the function that scores pairs by it.

    The measure weighs several features of a pair. The weights are recorded in `findings`. With too
    few ties to learn from, fixed ones are used.
    """
    options = run.settings.links, run.settings.seed, run.settings.driver.threads
    weights = combined.fit_weights(history, *options)
    if weights is None:
        findings.warnings.append(
            "There are too few ties to learn from, so fixed weights were used."
        )
    # `shows_births` tells whether the ties first seen late in the period are really new.
    findings.metrics = {
        "weights": weights or combined.FALLBACK_WEIGHTS,
        "shows_births": history.shows_births,
    }
    return combined.combined(Features(history, *options), findings.metrics["weights"])


@stage(
    "candidates",
    "Choosing each subscriber's candidates",
    reads=["contacts", "nodes"],
)
def _choose_candidates(run: Context) -> Findings:
    """Write the table `candidates`: each subscriber's top pairs by the first measure, with ids.

    The metric `served` is the number of subscribers who have at least one candidate.
    """
    settings = run.settings.links
    best = ranking.top_candidates(scored_pairs(run, settings.measures[0]), settings)
    named = run.with_ids(
        "candidates", best.withColumnsRenamed({"u": "node", "v": "candidate_node"})
    )
    written = run.work.write(
        "candidates", named.select("id", "candidate", "rank", "score", "is_new")
    )
    rows, served = written.agg(F.count("*"), F.count_if(F.col("rank") == 1)).collect()[0]
    return Findings(metrics={"candidates": rows, "served": served})


@stage("similar_pairs", "Finding similar pairs", reads=["contacts", "nodes"])
def _find_similar_pairs(run: Context) -> Findings:
    """Write the table `similar_pairs`: the pairs whose Jaccard is at least `links.min_jaccard`."""
    settings = run.settings.links
    assert settings.min_jaccard
    pairs = similar_pairs(training_ties(run), settings.min_jaccard, settings.hub_size, run.work)
    named = run.with_ids("similar_pairs", pairs)
    ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
    written = run.work.write("similar_pairs", named.select(*ends, "jaccard"))
    return Findings(metrics={"similar_pairs": written.count()})

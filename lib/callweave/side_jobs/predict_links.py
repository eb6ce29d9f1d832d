"""The stages of `predict-links`."""

from dataclasses import replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.graph.collect import bytes_needed
from callweave.linalg.threads import using_threads
from callweave.links import combined, paths, ranking
from callweave.links.contacts import contacts_of, history_of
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
from callweave.pipeline.stages.subscribers import subscribers

ON_DRIVER = ("combined", *paths.MEASURES)
BYTES_PER_KEPT_PAIR = 48


def plan_prediction(
    engine: Engine, request: Request, folder: RunFolder, measures: tuple[str, ...] = ()
) -> Plan:
    """`measures` are scored beside those of the settings."""
    settings = request.settings
    if settings.links.graph != "undirected" and settings.ties.rule == "auto":  # all would be mutual
        ties = settings.ties.model_copy(update={"rule": "any"})
        request = replace(request, settings=settings.model_copy(update={"ties": ties}))
    plan = plan_run(engine, request, folder, rule_for_calls="mutual")
    stages = [
        edges.given(timed=True),
        subscribers,
        _neighbours,
        *map(_scoring_stage, dict.fromkeys(settings.links.measures + measures)),
        replace(_candidates, reads=(*_candidates.reads, f"by_{settings.links.measures[0]}")),
    ]
    stages += [_similar_pairs] if settings.links.min_jaccard else []
    return replace(plan, inputs=plan.inputs | {"job": "predict-links"}, stages=stages)


def ties_of(run: Context) -> DataFrame:
    return run.work.read("contacts").where("is_tie").select("u", "v", "strength")


def listed_by(run: Context, measure: str) -> DataFrame:
    return ranking.with_ties(run.work.read(f"by_{measure}"), ties_of(run), run.settings.links)


@stage("neighbours", "Listing neighbours", reads=["edges", "excluded"], writes=["contacts"])
def _neighbours(run: Context) -> Findings:
    settings = run.settings.links
    run.work.write("contacts", contacts_of(run.kept_edges(), run.settings))
    if not (arcs := ties_of(run).count()):
        raise InputError(
            f"{run.log.name}: there is no tie to go by. To count one-way calls: --set ties.rule=any"
        )
    if wanted := [name for name in settings.measures if name in ON_DRIVER]:
        nodes = run.metric("subscribers")
        kept = settings.top + settings.width * settings.steps * (wanted != ["combined"])
        need = (
            bytes_needed(nodes, run.metric("edges"))
            + nodes * min(kept, nodes) * BYTES_PER_KEPT_PAIR
        )
        if need > run.budget:
            raise InputError(
                f"The measure {wanted[0]} needs {need / 2**30:.3g} GB on the driver, whose budget "
                f"is {run.budget / 2**30:.3g}. Raise driver.memory_gb, or use one that runs on "
                "the engine: --measures adamic_adar"
            )
    return Findings(metrics={"ties": arcs // 2 if settings.graph == "undirected" else arcs})


def _scoring_stage(measure: str) -> Stage:
    action = partial(_scored, measure=measure)
    return Stage(measure, f"Scoring pairs: {measure}", action, ("contacts",), (f"by_{measure}",))


def _scored(run: Context, measure: str) -> Findings:
    settings, found = run.settings.links, Findings()
    if measure not in ON_DRIVER:
        scores = neighbourhood_scores(ties_of(run), measure, settings)
        run.work.write(f"by_{measure}", shortlisted(scores, ties_of(run), settings.top))
        return found
    nodes, history = history_of(run.work.to_driver("contacts"))
    with using_threads(run.settings.driver.threads):
        if measure == "combined":
            of_band = _combined(run, history, found)
        else:
            of_band = paths.MEASURES[measure](history.ties, settings)
        rows, columns, score = shortlist(of_band, history.ties, settings.top).columns
    pairs = {"u": nodes[rows.to_numpy()], "v": nodes[columns.to_numpy()], "score": score}
    run.work.from_driver(f"by_{measure}", pa.table(pairs))
    return found


def _combined(run: Context, history: History, found: Findings) -> Scores:
    """Adds the weights to the findings."""
    options = run.settings.links, run.settings.seed, run.settings.driver.threads
    weights = combined.fitted_weights(history, *options)
    if weights is None:
        found.warnings.append("There are too few ties to learn from, so fixed weights were used.")
    found.metrics = {"weights": weights or combined.UNFITTED, "shows_births": history.shows_births}
    return combined.combined(Features(history, *options), found.metrics["weights"])


@stage(
    "candidates",
    "Choosing each subscriber's best",
    reads=["contacts", "nodes"],
    writes=["candidates"],
)
def _candidates(run: Context) -> Findings:
    settings = run.settings.links
    best = ranking.best_of_each(listed_by(run, settings.measures[0]), settings)
    named = run.with_ids(run.with_ids(best, "v", "candidate"), "u")
    written = run.work.write(
        "candidates", named.select("id", "candidate", "rank", "score", "is_new")
    )
    rows, served = written.agg(F.count("*"), F.count_if(F.col("rank") == 1)).collect()[0]
    return Findings(["candidates"], {"candidates": rows, "served": served})


@stage(
    "similar_pairs", "Finding similar pairs", reads=["contacts", "nodes"], writes=["similar_pairs"]
)
def _similar_pairs(run: Context) -> Findings:
    settings = run.settings.links
    assert settings.min_jaccard
    pairs = similar_pairs(ties_of(run), settings.min_jaccard, settings.hub_size, run.work)
    named = run.with_ids(run.with_ids(pairs, "u", "a"), "v", "b")
    ends = F.least("a", "b").alias("src"), F.greatest("a", "b").alias("dst")
    written = run.work.write("similar_pairs", named.select(*ends, "jaccard"))
    return Findings(["similar_pairs"], {"similar_pairs": written.count()})

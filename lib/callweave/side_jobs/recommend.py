"""The stages of `recommend`, which lists each user's best unseen items.

The stage that fits the model is in `factors`.
"""

from dataclasses import replace
from functools import partial

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.arithmetic import exact_sum
from callweave.engines.portable.frames import sort_merge_join
from callweave.graph.nodes import node_of
from callweave.ingest.counts import Wording, check_counts, reject_warnings, row_counts
from callweave.ingest.key import Key
from callweave.ingest.log import CallLog
from callweave.ingest.ratings import open_ratings, rating_rows
from callweave.ingest.rules import ACCEPTED, REJECTED
from callweave.pipeline.job import Request
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.runner.workspace import Workspace
from callweave.pipeline.stages.budget import matches_budget
from callweave.side_jobs.factors import SIDES, Fit, fit

MAX_OVERLAP_SHARE = 0.01  # a larger share of test pairs that are also in training earns a warning
RATINGS_WORDING = Wording("a user's rating of an item", "ratings")


def plan_recommendation(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    """Plan `recommend`: read ratings, fit factors, list recommendations and evaluate any test.

    Args:
        request: The inputs and settings that the user gave. If the inputs have no column of
            ratings, the algorithm `who_rated_what` predicts which items each user will rate.

    Raises:
        InputError: An input cannot be read, or is given both for training and for the test.
    """
    settings, key = request.settings, Key.of(request.settings.numbers)
    log = open_ratings(engine, request.patterns, settings, outside=folder.root)
    if not log.has("rating"):
        ratings = settings.ratings.model_copy(update={"algorithm": "who_rated_what"})
        settings = settings.model_copy(update={"ratings": ratings})
    inputs = {
        "job": "recommend",
        "inputs": log.inputs,
        "formats": ["ratings"],
        "key_id": key and key.id,
    }
    stages = [_read_training.with_arguments(log=log, key=key), fit, _write_recommendations]
    if request.test:
        test = open_ratings(engine, request.test, settings, outside=folder.root)
        test.check_disjoint_from(log.inputs, "Give other files.")
        inputs["test_inputs"] = test.inputs
        is_rated = test.has("rating") and settings.ratings.algorithm != "who_rated_what"
        stages.insert(1, _read_test.with_arguments(log=test, key=key))
        stages.append(_evaluate.with_arguments(is_rated=is_rated))
    workspace, metrics_are_valid = partial(Workspace, settings), partial(matches_budget, settings)
    return Plan(settings, inputs, stages, workspace, metrics_are_valid)


@stage("ratings", "Reading ratings", writes=["rows", "rejects"])
def _read_training(run: Workspace, *, log: CallLog, key: Key | None) -> Findings:
    """Read the training ratings into the tables `rows` and `rejects`."""
    return _read_ratings(run, log, key, prefix="")


def _read_ratings(run: Workspace, log: CallLog, key: Key | None, prefix: str) -> Findings:
    """Parse a log of ratings into the tables `<prefix>rows` and `<prefix>rejects`, and count them.

    Raises:
        InputError: The log is empty, has no accepted row, or has too many rejected ones.
    """
    with run.engine.naming_damaged_files(log.files):
        rows = run.work.write(f"{prefix}rows", rating_rows(log, key))
    counts = row_counts({row[0]: row[1] for row in rows.groupBy("outcome").count().collect()})
    rejects = rows.where(F.col("outcome").isin(*REJECTED))
    rejects = rejects.select("file", F.col("outcome").alias("reason"), "raw")
    rejects = run.work.write(f"{prefix}rejects", rejects)
    check_counts(log.name, counts, rejects, run.settings.input.max_rejected, RATINGS_WORDING)
    warnings = sorted(log.notes) + reject_warnings(counts, f"{prefix}rejects")
    return Findings(counts=counts, warnings=warnings)


@stage("test", "Reading the test", writes=["test_rows"])
def _read_test(run: Workspace, *, log: CallLog, key: Key | None) -> Findings:
    """Read the test ratings into `test_rows` and `test_rejects`, and report their counts apart."""
    findings = _read_ratings(run, log, key, prefix="test_")
    return replace(findings, counts={}, metrics={"test_counts": findings.counts})


@stage(
    "recommendations",
    "Naming each user's best items",
    reads=["chosen", "users", "items", "user_ids", "item_ids"],
)
def _write_recommendations(run: Workspace, fitted: Fit) -> Findings:
    """Write the recommendations and the factors, with user and item ids in place of nodes."""
    work = run.work
    chosen = work.read("chosen")
    for side in ("user", "item"):
        ids, factors = work.read(f"{side}_ids"), work.read(f"{side}s")
        named = ids.join(factors.select("node", "bias", "factors"), "node", "inner")
        work.write(f"{side}_factors", named.drop("node"))
        names = ids.withColumnRenamed("node", f"{side}_node")
        chosen = chosen.join(names, f"{side}_node", "inner")
    score = _clip_to_rating_range(fitted, F.col("score")).alias("score")
    written = work.write("recommendations", chosen.select("user", "item", "rank", score))
    return Findings(metrics={"recommendations": written.count()})


@stage(
    "predictions",
    "Evaluating on the test",
    reads=["test_rows", "by_node", "recommendations", "user_factors", "item_factors"],
)
def _evaluate(run: Workspace, fitted: Fit, *, is_rated: bool) -> Findings:
    """Predict each rating of the test, write the table `predictions`, and report the errors.

    A prediction is the mean rating, plus both biases, plus the dot product of the factors. An
    unknown user or item adds nothing. If `is_rated` is false, the test's ratings are ignored and
    the RMSE is null. The share of the test's pairs that were recommended is reported either way.
    """
    work, rating = run.work, F.col("rating")
    test = work.read("test_rows").where(F.col("outcome") == ACCEPTED).select("user", "item", rating)
    for side in ("user", "item"):
        factors = work.read(f"{side}_factors").toDF(side, f"{side}_bias", f"of_{side}")
        test = test.join(factors, side, "left")
    terms = F.transform("of_user", lambda factor, at: factor * F.get("of_item", at))
    dot_product = F.aggregate(terms, F.lit(0.0), lambda total, term: total + term)
    addends = (
        F.coalesce(term, F.lit(0.0))
        for term in (F.col("user_bias"), F.col("item_bias"), dot_product)
    )
    rows = test.select(
        "user",
        "item",
        F.when(F.lit(is_rated), rating).alias("rating"),
        _clip_to_rating_range(fitted, sum(addends, F.lit(fitted.mean))).alias("prediction"),
        dot_product.isNotNull().alias("is_known"),
    )
    rows = work.write("predictions", rows)
    with_ranks = sort_merge_join(rows, work.read("recommendations"), ["user", "item"], "left")
    # The errors of the model, and of the baseline that always predicts the mean.
    errors = (rating - guess for guess in (F.col("prediction"), fitted.mean))
    squares = [exact_sum(error * error) for error in errors]
    figures = with_ranks.agg(
        F.sqrt(squares[0] / F.count("*")).alias("rmse"),
        F.sqrt(squares[1] / F.count("*")).alias("rmse_of_mean"),
        (F.count("rank") / F.count("*")).alias("share_recommended"),
        F.count_if(~F.col("is_known")).alias("test_unknown"),
    )
    findings = Findings(metrics=figures.collect()[0].asDict())
    pairs = rows.select(*(node_of(side, run.settings.seed).alias(f"{side}_node") for side in SIDES))
    n_shared = sort_merge_join(pairs, work.read("by_node"), pairs.columns, "left_semi").count()
    if n_shared > MAX_OVERLAP_SHARE * work.count("predictions"):
        findings.warnings.append(
            f"{n_shared:,} of the test's pairs were learnt from too, so its figures are too good."
        )
    return findings


def _clip_to_rating_range(fitted: Fit, score: Column) -> Column:
    return F.least(F.greatest(score, F.lit(fitted.lowest)), F.lit(fitted.highest))

"""The stages that `predict-links` adds to evaluate its measures against a later test period."""

from dataclasses import replace

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.arithmetic import exact_sum
from callweave.engines.portable.frames import sort_merge_join
from callweave.errors import InputError
from callweave.ingest.log import CallLog, open_inputs
from callweave.ingest.tally import EDGES
from callweave.links import ranking
from callweave.links.contacts import TIMES, contacts_of
from callweave.pipeline.job import Request
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import Scan, rows_of_kind, scan
from callweave.settings.inputs import PeriodSettings, period_bounds
from callweave.settings.tree import Settings
from callweave.side_jobs.predict_links import plan_prediction, scored_pairs, training_ties

BASELINE = "adamic_adar"  # this measure is always evaluated, for comparison


def training_and_test_settings(
    settings: Settings, test_period: str | None
) -> tuple[Settings, Settings]:
    """Derive the settings for reading the training calls and for reading the test calls.

    Args:
        settings: The user's settings. If their period has no end, training ends where the test
            period begins.
        test_period: The value of `--test-period`, or None to read the test without a period.

    Returns:
        The training settings and the test settings, which differ only in their period.

    Raises:
        InputError: The test period begins before the training period ends.
    """
    bounds = period_bounds(test_period, "--test-period") if test_period else {}
    since, before = bounds.get("period.since"), bounds.get("period.before")
    test = PeriodSettings.model_validate(dict(settings.period) | {"since": since, "before": before})
    training = settings.period
    if test.since:
        training = training.model_copy(update={"before": training.before or test.since})
        if str(training.before) > test.since or (training.since or "") >= test.since:
            raise InputError(
                "The test period must begin after the training period, or the measures would see "
                "the answers. Change --period or --test-period."
            )
    return (
        settings.model_copy(update={"period": training}),
        settings.model_copy(update={"period": test}),
    )


def plan_tested_prediction(
    test_settings: Settings, engine: Engine, request: Request, folder: RunFolder
) -> Plan:
    """Plan `predict-links` with a test: the usual stages, and two that read and evaluate the test.

    Args:
        test_settings: The settings for reading the test, from `training_and_test_settings`.
        request: The user's inputs and the training settings. Without test inputs, the test is
            read from the training inputs.

    Raises:
        InputError: The test shares an input with training, and no test period separates them.
    """
    plan = plan_prediction(engine, request, folder, measures=(BASELINE,))
    log = open_inputs(engine, request.test or request.patterns, test_settings, outside=folder.root)
    if not test_settings.period.since:
        log.check_disjoint_from(plan.inputs["inputs"], "Separate them by time with --test-period.")
    measures = dict.fromkeys([*plan.settings.links.measures, BASELINE])
    evaluation = replace(
        _evaluate, reads=(*_evaluate.reads, *(f"by_{measure}" for measure in measures))
    )
    # The test is read early, so that an error in it is reported before the slow scoring.
    stages = [*plan.stages[:2], _read_test.with_arguments(log=log), *plan.stages[2:], evaluation]
    test_identity = {
        "test_inputs": log.inputs,
        "test_period": test_settings.period.model_dump(mode="json"),
    }
    return replace(plan, inputs=plan.inputs | test_identity, stages=stages)


@stage("test", "Reading the test's calls", writes=["test"])
def _read_test(run: Context, training: Scan, *, log: CallLog) -> Findings:
    """Sum the test's calls by pair into the table `test`, and warn if they overlap training."""
    findings = scan(run, log, TIMES, "test", "test_rejects")
    warnings = [f"In the test: {text}" for text in findings.warnings if text not in run.log.notes]
    training_days = training.days
    test_days = list(findings.quality["calls_by_day"])
    if training_days and test_days and min(test_days) < max(training_days):
        warnings.append(
            f"The test begins on {min(test_days)}, before training ends on {max(training_days)}, "
            "so its figures are not those of a forecast."
        )
    return Findings(metrics={"test_counts": findings.counts}, warnings=warnings)


@stage("curves", "Evaluating on the test's ties", reads=["test", "contacts"])
def _evaluate(run: Context) -> Findings:
    """Compute each measure's precision and recall against the test's ties, and write `curves`.

    Each measure is evaluated twice: on the new ties alone, and on all the ties of the test.
    """
    work, directed = run.work, run.settings.links.graph != "undirected"
    test_ties, totals = work.write("later", _test_ties(run, directed)), {}
    for kind, rows in (("all", test_ties), ("new", test_ties.where("is_new"))):
        count, weight = rows.agg(F.count("*"), exact_sum(F.col("weight"))).collect()[0]
        totals[kind] = count, weight or 0.0
    figures, curves = [], []
    for measure in dict.fromkeys([*run.settings.links.measures, BASELINE]):
        outcomes = ranking.count_hits(scored_pairs(run, measure), test_ties, directed=directed)
        # A row for each rounded score and value of `is_new`, with its numbers of pairs and hits.
        hits_by_score = work.collect("levels", outcomes)
        for kind, kind_hits in (
            ("new", hits_by_score.filter(hits_by_score["is_new"])),
            ("all", hits_by_score),
        ):
            summary, points = ranking.precision_recall_curve(kind_hits, *totals[kind])
            curve_key = {"measure": measure, "links": kind}
            figures.append(curve_key | summary)
            key_columns = {name: pa.repeat(text, len(points)) for name, text in curve_key.items()}
            curves.append(
                pa.table(key_columns | dict(zip(points.column_names, points, strict=True)))
            )
    work.from_driver("curves", pa.concat_tables(curves))
    links_by_kind = {kind: count for kind, (count, _) in totals.items()}
    findings = Findings(metrics={"evaluation": figures, "test_links": links_by_kind})
    if not links_by_kind["new"]:
        findings.warnings.append(
            "The test has no new tie among those trained on. Are the numbers spelled alike in both?"
        )
    return findings


def _test_ties(run: Context, directed: bool) -> DataFrame:
    """Return the test's ties between subscribers known in training.

    No measure could predict the ties of a subscriber whom it has not seen, so those are left out.
    The columns are `u`, `v`, `weight` and `is_new`, which is true if training had no such tie.
    """
    ties = contacts_of(run.work.read(rows_of_kind(EDGES, "test")), run.settings).where("is_tie")
    ties = ties if directed else ties.where(F.col("u") < F.col("v"))
    known = run.work.read("contacts").select("u").distinct()
    ties = ties.join(known, "u", "left_semi").join(known.toDF("v"), "v", "left_semi")
    weighed = ties.select("u", "v", F.col("strength").alias("weight"))
    marked = sort_merge_join(weighed, training_ties(run), ["u", "v"], "left")
    return marked.select("u", "v", "weight", F.col("strength").isNull().alias("is_new"))

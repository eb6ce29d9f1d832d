"""Record and check the physical plans of the queries that a Spark session runs."""

import re
import uuid
from contextlib import contextmanager
from itertools import takewhile
from types import SimpleNamespace

PAIR_JOIN = r"\) (\w+Join).*\nLeft keys \[2\]"


@contextmanager
def recorded_plans(engine):
    """Yield a list that receives the plans of the block's queries when the block ends.

    The list stays empty except on classic Spark, the only engine that exposes its plans.
    """
    plans = []
    if engine.name != "spark":
        yield plans
        return
    queries = engine.spark._jsparkSession.sharedState().statusStore()

    def ran():
        engine.spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        listed = queries.executionsList()
        return (listed.apply(n) for n in reversed(range(listed.size())))

    before = next((query.executionId() for query in ran()), -1)
    yield plans
    new = takewhile(lambda query: query.executionId() > before, ran())
    plans += [query.physicalPlanDescription() for query in new]


@contextmanager
def never_broadcasting_pairs(engine, *, joins_pairs):
    """If `joins_pairs`, assert that Spark joins on two keys by sort-merge, never by broadcast."""
    with recorded_plans(engine) as plans:
        yield
    joins = set(re.findall(PAIR_JOIN, "".join(plans)))
    if joins_pairs and engine.name == "spark":
        assert "SortMergeJoin" in joins
        assert "BroadcastHashJoin" not in joins


@contextmanager
def spark_stages(spark):
    """Yield a list that receives the stages that classic Spark ran in the block, when it ends."""
    context, ran, group = spark.sparkContext, [], uuid.uuid4().hex
    context.setLocalProperty("spark.jobGroup.id", group)
    try:
        yield ran
    finally:
        context.setLocalProperty("spark.jobGroup.id", None)
    context._jsc.sc().listenerBus().waitUntilEmpty()
    tracker, store = context.statusTracker(), context._jsc.sc().statusStore()
    for job in tracker.getJobIdsForGroup(group):
        for stage in map(store.lastStageAttempt, tracker.getJobInfo(job).stageIds):
            read, shuffled = stage.inputRecords(), stage.shuffleWriteRecords()
            ran.append(SimpleNamespace(job=job, rows_read=read, rows_shuffled=shuffled))

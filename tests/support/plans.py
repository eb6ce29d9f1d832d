"""The plans of the queries that a session has run."""

import re
from contextlib import contextmanager
from itertools import takewhile

PAIR_JOIN = r"\) (\w+Join).*\nLeft keys \[2\]"


@contextmanager
def recorded_plans(engine):
    """A list that is filled when the block ends. Only classic Spark shows its plans."""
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
    with recorded_plans(engine) as plans:
        yield
    joins = set(re.findall(PAIR_JOIN, "".join(plans)))
    if joins_pairs and engine.name == "spark":
        assert "SortMergeJoin" in joins
        assert "BroadcastHashJoin" not in joins

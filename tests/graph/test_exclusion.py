"""Tests of the rules and lists that exclude services, robocallers and call centres."""

import pyarrow as pa

from callweave.graph.exclusion import find_excluded
from callweave.graph.nodes import subscribers_of
from callweave.settings.inputs import ExcludeSettings
from tests.support.frames import frame

# The hub's calls to each contact, each contact's calls to the hub, and the number of contacts.
HUBS = {
    "service": (0, 2, 300),
    "robocaller": (1, 0, 300),
    "call_centre": (1, 1, 1200),
    "popular": (1, 1, 900),
    "small shop": (0, 1, 150),
    "mayor": (0, 1, 300),
}


def exclusion_reasons(spark, mean_contacts=4, listed=None, kept=None, rules=True):
    """Return the reason for each excluded hub of `HUBS`. `listed` and `kept` each name one hub."""
    rows = [
        {"src": hub, "dst": f"~{n}", "calls": made + received, "calls_forward": made}
        for hub, (made, received, contacts) in HUBS.items()
        for n in range(contacts)
    ]
    everyone = subscribers_of(frame(spark, pa.Table.from_pylist(rows)), seed=0)
    lists = (name and spark.sql("SELECT :name AS id", {"name": name}) for name in (listed, kept))
    found = find_excluded(everyone, ExcludeSettings(rules=rules), mean_contacts, *lists)
    return {row.id: row.reason for row in found.collect()}


def test_each_rule_names_its_reason_and_the_lists_come_first(spark):
    assert exclusion_reasons(spark, listed="popular", kept="mayor") == {
        "service": "service",
        "robocaller": "robocaller",
        "call_centre": "call_centre",
        "popular": "listed",
    }


def test_no_rule_applies_when_switched_off_or_where_everyone_has_many_contacts(spark):
    assert (
        exclusion_reasons(spark, rules=False) == exclusion_reasons(spark, mean_contacts=200) == {}
    )

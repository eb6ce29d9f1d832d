"""Tests of the rules and lists that exclude services, robocallers and call centres."""

import numpy as np

from callweave.graph.exclusion import NOT_EXCLUDED, REASONS, find_excluded
from callweave.settings.inputs import ExcludeSettings

# The hub's calls to each contact, each contact's calls to the hub, and the number of contacts.
HUBS = {
    "service": (0, 2, 300),
    "robocaller": (1, 0, 300),
    "call_centre": (1, 1, 1200),
    "popular": (1, 1, 900),
    "small shop": (0, 1, 150),
    "mayor": (0, 1, 300),
}


def exclusion_reasons(usual_contacts=2, listed=None, kept=None, rules=True):
    """Return the reason for each excluded hub of `HUBS`. `listed` and `kept` each name one hub."""
    numbers = HUBS | dict.fromkeys(range(2000), (1, 1, usual_contacts))
    names, (made, received, contacts) = list(numbers), np.array(list(numbers.values())).T
    everyone = {
        "contacts": contacts,
        "mutual_contacts": contacts * (made * received > 0),
        "calls_made": contacts * made,
        "calls_received": contacts * received,
        "is_listed": np.array([name == listed for name in names]),
        "is_kept": np.array([name == kept for name in names]),
    }
    found = zip(names, find_excluded(everyone, ExcludeSettings(rules=rules)), strict=True)
    return {name: REASONS[reason] for name, reason in found if reason != NOT_EXCLUDED}


def test_each_rule_names_its_reason_and_the_lists_come_first():
    assert exclusion_reasons(listed="popular", kept="mayor") == {
        "service": "service",
        "robocaller": "robocaller",
        "call_centre": "call_centre",
        "popular": "listed",
    }


def test_no_rule_applies_when_switched_off_or_where_everyone_has_many_contacts():
    assert exclusion_reasons(rules=False) == exclusion_reasons(usual_contacts=200) == {}

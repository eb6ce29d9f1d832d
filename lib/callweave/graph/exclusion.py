"""Find the numbers to leave out of the social graph: services, robocallers and call centres."""

import numpy as np
from numpy.typing import NDArray

from callweave.graph.batches import Arrays
from callweave.settings.inputs import ExcludeSettings

REASONS = ("listed", "robocaller", "service", "call_centre")
NOT_EXCLUDED = -1
# The counts that the rules test. They are copied to `excluded`, so that a user can check a reason.
EVIDENCE_COLUMNS = ("contacts", "mutual_contacts", "calls_made", "calls_received")


def find_excluded(subscribers: Arrays, settings: ExcludeSettings) -> NDArray[np.int8]:
    """Return why each number is left out: a position in `REASONS`, or `NOT_EXCLUDED`.

    A number on the user's list is always excluded. The rules apply only to numbers with far more
    contacts than the mean. Such a number is a robocaller or a service if few of its contacts are
    mutual, and otherwise a call centre if it has enough contacts.

    Args:
        subscribers: The `EVIDENCE_COLUMNS` of every number, whether the user excludes it
            (`is_listed`), and whether the user exempts it from the rules (`is_kept`).
        settings: The thresholds of the rules, and whether the rules apply.
    """
    contacts, mutual, made, received = (subscribers[name] for name in EVIDENCE_COLUMNS)
    is_busy = contacts >= settings.times_average * (contacts.sum() / len(contacts))
    is_judged = is_busy & ~subscribers["is_kept"] & bool(settings.rules)
    is_one_way = (contacts >= settings.one_way_contacts) & (
        mutual <= settings.one_way_share * contacts
    )
    tests = [
        subscribers["is_listed"],
        is_judged & is_one_way & (made > received),
        is_judged & is_one_way,
        is_judged & (contacts >= settings.call_centre_contacts),
    ]
    return np.select(tests, range(len(REASONS)), NOT_EXCLUDED).astype(np.int8)

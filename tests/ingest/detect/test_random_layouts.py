"""One known set of calls, written in random layouts, must come back or be refused with a cause."""

import random
import re
from collections import Counter
from datetime import datetime, timedelta

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from callweave import InputError

PEOPLE = [f"+3460011{number:04}" for number in range(1000, 1012)]
DIALLING = [
    ("caller", "callee"),
    ("CallingPartyNumber", "CalledPartyNumber"),
    ("From", "To"),
    ("Número llamante", "Número llamado"),
    ("A_NUM", "B_NUM"),
]
OWNING = [("msisdn", "other_party"), ("Subscriber", "Contact"), ("A_NUM", "B_NUM")]
DIRECTIONS = [
    ("out", "in"),
    ("MOC", "MTC"),
    ("Outbound", "Inbound"),
    ("Saliente", "Entrante"),
    ("O", "I"),
]
RESULTS = [("ANSWERED", "NO ANSWER"), ("completed", "busy"), ("Connected", "Missed")]
SPELLINGS = ["{}", "sip:{}@ims.example;user=phone", "tel:{}", "Desk <{}>", "{}#"]

layouts = st.fixed_dictionaries(
    {
        "rows": st.sampled_from(["dialled", "dialled, both legs", "owned, both legs"]),
        "dialling": st.sampled_from(DIALLING),
        "owning": st.sampled_from(OWNING),
        "direction_column": st.sampled_from(["direction", "type", "Tipo", "x7"]),
        "directions": st.sampled_from(DIRECTIONS),
        "result_column": st.sampled_from(["status", "Result", "Estado"]),
        "results": st.sampled_from(RESULTS),
        "spellings": st.lists(st.sampled_from(SPELLINGS), min_size=1, max_size=3),
        "order": st.permutations(range(7)),
        "overlap": st.sampled_from([0, 15]),
        "seed": st.integers(0, 99),
    }
)


def known_calls():
    """Return 80 fixed calls as (caller, callee, start, seconds, whether it was answered)."""
    rng, first = random.Random(0), datetime(2026, 1, 13)
    return [
        (*rng.sample(PEOPLE, 2), first + timedelta(seconds=997 * n), rng.randint(5, 290), n % 5 > 0)
        for n in range(80)
    ]


def exports(layout):
    """Write the known calls in a layout as two CSV texts, which share `overlap` rows.

    A column called `Destination` holds towns, to mislead the detection of the callee.
    """
    rng, is_owned = random.Random(layout["seed"]), layout["rows"].startswith("owned")
    out, into = layout["directions"]
    parties = layout["owning" if is_owned else "dialling"]
    header = [*parties, "start", "duration", layout["direction_column"], layout["result_column"]]
    rows = [[*header, "Destination"]]
    for caller, callee, start, seconds, is_answered in known_calls():
        legs = [(caller, callee, out)]
        if "both legs" in layout["rows"]:
            legs.append((callee, caller, into) if is_owned else (caller, callee, into))
        for *ends, way in legs:
            spelled = (rng.choice(layout["spellings"]).format(end) for end in ends)
            result, town = layout["results"][not is_answered], rng.choice(["Madrid", "Vigo"])
            rows.append([*spelled, str(start), str(seconds), way, result, town])
    top, *lines = (",".join(row[at] for at in layout["order"]) + "\n" for row in rows)
    return top + "".join(lines[: 40 + layout["overlap"]]), top + "".join(lines[40:])


@settings(max_examples=15, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(layouts)
def test_known_calls_come_back_from_any_layout(read, layout):
    try:
        found, refusal = read(*exports(layout), previewed=False).calls, None
    except InputError as error:
        refusal = str(error)
    if refusal:
        assert re.search(r"--set (columns|input)\.", refusal)
    else:
        known = known_calls()
        assert found == Counter((a, b, seconds) for a, b, _, seconds, ok in known if ok)

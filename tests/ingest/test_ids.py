"""Ids become integers for the shuffle, and come back as they were."""

import numpy as np
import pyarrow as pa

from callweave.ingest.ids import PAIR_KEYS, id_of, with_pair
from tests.support.frames import frame
from tests.support.sessions import on_engines

LOOK_ALIKE = [
    "0",
    "00",
    "+0",
    "7",
    "07",
    "+7",
    "+07",
    "-7",
    "7.0",
    " 7",
    "7\n",
    "\u0667",
    "+",
    "++7",
    "",
]
LONG = [prefix + digit * n for prefix in ("", "+") for digit in "09" for n in range(15, 22)]


@on_engines("embedded", "spark")
def test_every_id_has_keys_of_its_own_and_comes_back_unchanged(spark):
    rng = np.random.default_rng(0)
    drawn = ["".join(rng.choice([*"00123456789+a"], size)) for size in rng.integers(1, 20, 3000)]
    ids = list({*LOOK_ALIKE, *LONG, *drawn})
    calls = pa.table({"caller": ids, "callee": ["5"] * len(ids), "is_plain": [False] * len(ids)})
    ends = id_of("src").alias("src"), id_of("dst").alias("dst")
    rows = (
        with_pair(frame(spark, calls)).select("caller", "is_forward", *ends, *PAIR_KEYS).collect()
    )
    assert len({tuple(row[key] for key in PAIR_KEYS) for row in rows}) == len(ids)
    for row in rows:
        assert [row.src, row.dst] == sorted([row.caller, "5"])
        assert row.is_forward == (row.caller < "5")
    assert {row.src_text for row in rows if row.caller in ("+07", "0" * 17)} == {None}

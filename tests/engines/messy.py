"""A synthetic call log, saved in the formats and spellings on which engines may disagree."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from callweave.generators.country import generate_country
from tests.ingest.dialects import table_file, workbook

# Madrid's clocks skip from 2:00 to 3:00 on 29 March, and go back from 3:00 to 2:00 on 25 October.
STARTS = [
    *("2026-03-29 02:30:00", "25/10/2026 02:30", "2026-03-28T23:30:00Z", "29-MAR-26 11.04.05 PM"),
    *("20260329023000", "1774751400.5", "2026-02-30", "2026-03-29 25:00", "٢٠٢٦-03-29", ""),
]
DURATIONS = ["90", "1:30", "1m 30s", "1 234,5", "1.234,5", "0", "-1", "5d", "٥", "1e400", " ", "-0"]
ODD_PARTIES = ["Zoë", "ΟΔΟΣ", "Anonymous", "3.46E+10", "'007", "a|b", "600 111 222\u2028", "٦٠٠"]


def write_messy_log(folder, subscribers=600):
    """Write a messy log, and return the folder of its calls and the file of its attributes."""
    rng, calls = np.random.default_rng(5), folder / "calls [all] 100%"
    calls.mkdir(parents=True)
    country = generate_country(subscribers, rng)
    number = {old: f"6001{n:05}" for n, old in enumerate(country.numbers.to_pylist())}
    pairs = [
        (number[row["caller"]], number[row["callee"]]) for row in country.calls(rng).to_pylist()
    ]
    shares = [pairs[first::8] for first in range(8)]

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def spelled(party):
        return pick(["", "+34", "0034 ", "34"]) + party

    def lines(share, parties=ODD_PARTIES):
        rows = [(spelled(a), spelled(b), pick(STARTS), pick(DURATIONS), "0,07 €") for a, b in share]
        rows += [(odd, "600100001", STARTS[0], "5", "") for odd in parties]
        return "Calls\r\nfrom;to;start;duration;cost\r\n" + "\r\n".join(map(";".join, rows))

    start = datetime(2026, 3, 28, 22, tzinfo=UTC)

    def columns(share):
        return {
            "caller": [a for a, _ in share],
            "callee": [float(b) for _, b in share],
            "start": [start + timedelta(minutes=n, milliseconds=5) for n in range(len(share))],
            "duration": [pick([1e-5, 12.5, 3e7, None, 90.0, 0.0000005]) for _ in share],
            "cost": [pick([Decimal("0.00"), Decimal("1.50")]) for _ in share],
        }

    zoneless = columns(shares[4])
    zoneless["start"] = [time.replace(tzinfo=None) for time in zoneless["start"]]
    objects = [json.dumps({"from": int(a), "to": float(b), "secs": 1.5}) for a, b in shares[5]]
    objects += ['{"from": 1, "to": 2', '{"from": 1, "to": 2}{"from": 3}', "{'from': 1, 'to': 2}"]
    notes = "".join(f'{a},"one\n""two"", three",{b}\n' for a, b in shares[6])
    files = {
        "from 600100007 on 2026-03-29.csv": lines(shares[0]).encode() + b"\nJos\xe9;1;;5;\n1;2",
        "wide+é.csv.gz": gzip.compress(lines(shares[1]).encode("utf-16")),
        "western.csv": lines(shares[2], ["Œuvre", "Zoë"]).encode("cp1252", "replace"),
        "typed.parquet": table_file(**columns(shares[3])),
        "typed.orc": table_file("orc", **zoneless),
        "lines.jsonl": "\n".join(objects).encode(),
        "notes.csv": f"caller,note,callee\n{notes}".encode(),
        "book.xlsx": workbook(calls=[["caller", "callee"], *shares[7]]),
    }
    for name, content in files.items():
        (calls / name).write_bytes(content)
    attributes = {
        "id": list(number.values())[:subscribers],
        "town": (country.settlement + 10**7).astype(float),
        "lat": rng.integers(40_000, 41_000, subscribers) / 1000,
        "lon": rng.integers(-1000, 1000, subscribers) / 1000,
    }
    pq.write_table(pa.table(attributes), folder / "subscribers.parquet")
    return calls, folder / "subscribers.parquet"

"""Write one list of calls in the many dialects in which people save it."""

import csv
import gzip
import io
import json
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
from hypothesis import strategies as st

HEADERS = [
    ["caller", "callee", "start", "duration", "cost"],
    ["A_NUMBER", "B_NUMBER", "START_TIME", "Duration (s)", "Charge"],
    ["Calling Party", "Called Party", "Timestamp", "Call Duration", "Price (€)"],
    ["from", "to", "datetime", "secs", "amount"],
]
DATES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%y %H:%M:%S",
    "%Y/%m/%d %H:%M:%S",
    "%d %b %Y %H:%M:%S",
    "%B %d, %Y %I:%M:%S %p",
    "%a %b %d %H:%M:%S +0000 %Y",
    "%Y%m%d%H%M%S",
    "epoch",
    "milliseconds",
    "serial",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
NUMBERS = ["007", "0034600111222", "+34600111333", "123456789012345678901234", "José", "a, b"]
# Every log has this call, whose day shows the date order and whose cost shows the decimal mark.
UNAMBIGUOUS_CALL = ("007", "José", int(datetime(2026, 1, 25, tzinfo=UTC).timestamp()), 1234, 1234.5)

calls = st.lists(
    st.tuples(
        st.sampled_from(NUMBERS),
        st.sampled_from(NUMBERS),
        st.integers(1_767_225_600, 1_772_000_000),
        st.integers(0, 20_000),
        st.integers(0, 500_000).map(lambda cents: cents / 100),
    ),
    max_size=12,
).map(lambda drawn: [UNAMBIGUOUS_CALL, *drawn])

dialects = st.fixed_dictionaries(
    {
        "container": st.sampled_from(["text"] * 6 + ["gzip", "xlsx", "jsonl", "parquet", "orc"]),
        "header": st.sampled_from(HEADERS),
        "order": st.permutations(range(5)),
        "date": st.sampled_from(DATES),
        "clock": st.booleans(),
        "mark": st.sampled_from(".,"),
        "thousands": st.booleans(),
        "separator": st.sampled_from(",;\t|"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(ENCODINGS),
        "decorated": st.booleans(),
    }
)


def written(calls, dialect):
    """Save the calls in a dialect, and return the file's suffix and bytes."""
    container, header = dialect["container"], dialect["header"]
    typed = [[a, b, datetime.fromtimestamp(t, UTC), s, c] for a, b, t, s, c in calls]
    if container == "orc":  # Spark 3.5 knows no ORC time with a zone
        typed = [[a, b, t.replace(tzinfo=None), s, c] for a, b, t, s, c in typed]
    if container in ("parquet", "orc"):
        columns = dict(zip(header, map(list, zip(*typed, strict=True)), strict=True))
        return f".{container}", table_file(container, **columns)
    rows = [header, *(_format_row(row, dialect) for row in typed)]
    if container == "jsonl":
        lines = (json.dumps(dict(zip(header, row, strict=True))) for row in rows[1:])
        return ".jsonl", "\n".join(lines).encode()
    if container == "xlsx":
        rows = [header, *([a, b, t.replace(tzinfo=None), s, c] for a, b, t, s, c in typed)]
    rows = [[row[at] for at in dialect["order"]] for row in rows]
    if dialect["decorated"]:
        rows = [["Calls from May to June"], [], *rows, [""] * 5, ["Total", "", "", "", ""]]
        rows[-1][dialect["order"].index(3) or 1] = "99"
    if container == "xlsx":
        return ".xlsx", workbook(calls=rows)
    text = io.StringIO()
    options = {"quoting": dialect["quoting"], "lineterminator": dialect["line_end"]}
    csv.writer(text, delimiter=dialect["separator"], **options).writerows(rows)
    data = text.getvalue().encode(dialect["encoding"])
    return (".csv.gz", gzip.compress(data)) if container == "gzip" else (".csv", data)


def table_file(container="parquet", **columns):
    """Return the bytes of a Parquet or ORC file with these columns."""
    sink = io.BytesIO()
    (pq if container == "parquet" else pyarrow.orc).write_table(pa.table(columns), sink)
    return sink.getvalue()


def workbook(**sheets):
    """Return the bytes of an xlsx file, with a sheet of rows for each keyword."""
    book, sink = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(sink)
    return sink.getvalue()


def _format_row(row, dialect):
    """Format a call's start, duration and cost as text in a dialect."""
    caller, callee, start, seconds, cost = row
    counts = {
        "epoch": f"{start.timestamp():.0f}",
        "milliseconds": f"{start.timestamp() * 1000:.0f}",
        "serial": f"{start.timestamp() / 86400 + 25569:.8f}".replace(".", dialect["mark"]),
    }
    signs = str.maketrans(",.", ",." if dialect["mark"] == "." else ".,")
    group = "," * dialect["thousands"]
    on_clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return [
        caller,
        callee,
        counts.get(dialect["date"]) or start.strftime(dialect["date"]),
        on_clock if dialect["clock"] else f"{seconds:{group}}".translate(signs),
        f"{cost:{group}.2f}".translate(signs),
    ]

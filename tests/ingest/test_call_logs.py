"""How the rows and columns of a call log are read, and what outcome each row gets."""

import csv
import gzip
import io
from datetime import timedelta

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from callweave import InputError
from callweave.ingest.fields import split_cells, unquoted
from tests.ingest.dialects import table_file as parquet
from tests.support.frames import frame
from tests.support.tiny_logs import PLAIN, PLAIN_CALLS

OUTCOMES = {
    "007,+3412,2026-01-05 10:00:00,60,0.5": "accepted",
    '"007","a ""b"", c",1767607200,,': "accepted",
    "007,008,Wed Sep 15 19:17:44 +0100 2010,0:01:05,1": "accepted",
    "007,008,31/01/2026 23:59,5,1": "accepted",
    "#31#7,008,,5,1": "accepted",
    "007,008,2026-01-05,0,0": "unanswered",
    "007,008,2026-01-05,-1,0": "unanswered",
    "007,007,2026-01-05,5,0": "self_call",
    ",008,2026-01-05,5,0": "missing_party",
    "Anonymous,008,2026-01-05,5,0": "anonymous",
    "007,008,2026-01-05,5": "wrong_field_count",
    "007,008,2026-01-05,5,0,extra": "wrong_field_count",
    "007,008,2026-01-05,-2,0": "unreadable_duration",
    "007,008,2026-01-05,5d,0": "unreadable_duration",
    "007,008,2026-01-05,1e300,0": "unreadable_duration",
    "007,008,2026-01-05,5,free": "unreadable_cost",
    "007,008,2026-13-45 10:00:00,5,0": "unreadable_start",
    "3.46E+10,008,2026-01-05,5,0": "unreadable_number",
    '"007,008,2026-01-05,5,0': "unreadable_number",
}


def test_every_row_has_its_outcome_and_nothing_else_is_a_row(read):
    header = "caller,callee,start,duration,cost"
    not_rows = ["", "  ", ",,,,", "# a comment, with, four, commas, in it", header]
    result = read(
        "\n".join(["Calls from May to June", header, *OUTCOMES, *not_rows]), input={"strict": True}
    )
    assert [row.outcome for row in result.rows] == list(OUTCOMES.values())
    assert [row.raw for row in result.rows if row.raw] == [
        raw for raw, outcome in OUTCOMES.items() if outcome.startswith(("wrong", "unreadable"))
    ]
    assert result.calls["007", "+3412", 60] == 1
    assert result.calls["007", 'a "b", c', None] == 1
    assert result.calls["007", "008", 65] == 1


def test_other_spellings_of_one_log_give_the_same_calls(read):
    spellings = [
        "\ufeff" + PLAIN.replace("\n", "\r\n"),
        "Duration (min);B_Number;A Number\n1,5;+34;007\n0,5;007;+34\n",
        "from\tto\tduration_ms\n007\t+34\t90000\n+34\t007\t30000",
        "msisdn|other|direction|Duration(seconds)\n'007|+34|OUT|90\n'007|+34|Incoming|30\n",
        'Date,Time,Source,Destination,Duration\n5.1.2026,9:00, "007" , +34 ,1:30\n,,+34,007,30\n',
        parquet(sender=["007", "+34"], recipient=["+34", "007"], duration=[90, 30]),
        parquet(
            caller=["007", "+34"],
            callee=["+34", "007"],
            duration=[timedelta(seconds=90), timedelta(seconds=30)],
        ),
    ]
    result = read(*spellings, "")
    assert result.outcomes == {"accepted": 2 * len(spellings)}
    assert result.calls == dict.fromkeys(PLAIN_CALLS, len(spellings))


def test_a_gzipped_log_is_read(read):
    assert read(gzip.compress(PLAIN.encode()), suffix=".csv.gz").calls == PLAIN_CALLS


def test_a_status_outranks_the_duration_and_a_call_id_counts_once(read):
    result = read(
        "call_id,subscriber,other,type,status,direction,duration\n"
        "1,a,b,sms,,,0\n2,a,b,voice,ANSWERED,,0\n3,a,b,voice,BUSY,,9\n4,a,b,voice,,missed,9\n"
        "5,a,b,voice,,out,7\n5,b,a,voice,,in,7\n5,a,c,voice,,out,7\n6,a,b,voice,,sideways,7\n"
    )
    assert result.outcomes == {
        "accepted": 4,
        "unanswered": 2,
        "duplicate": 1,
        "unreadable_direction": 1,
    }


def test_ids_stored_as_floats_keep_their_digits_or_are_rejected(read):
    result = read(parquet(caller=[34600123456.0, None, 1e20], callee=[7, 8, 9]))
    assert result.calls == {("34600123456", "7", None): 1}
    assert result.outcomes == {"accepted": 1, "missing_party": 1, "unreadable_number": 1}


def test_ids_with_stray_bytes_are_rejected_rather_than_merged(read):
    result = read("caller,callee\nZoë,Chloé\nRené,Ana\n".encode() + b"Jos\xe9,Ana\nJos\xe8,Ana\n")
    assert result.outcomes == {"accepted": 2, "unreadable_number": 2}


def test_a_column_can_be_named(read):
    result = read(
        "x.1,y,duration\n007,+34,90\n+34,007,30", columns={"caller": "X.1", "callee": "y"}
    )
    assert result.calls == PLAIN_CALLS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,a_num,whom,secs\n1,2,3,4", r"called number \(found: time, a_num, whom, secs\)"),
        ("caller,duration\n1,2", "--set columns.callee="),
        ("foo,bar\n1,2", "no column looks like the calling number"),
        (parquet(caller=["1"], cost=[1]), "no column looks like the called number"),
        ("+34600111,222,out,5\n", r"no header names.*\+########,"),
        ("caller,callee,callee\n1,2,3", "two columns are called callee"),
        ("caller,callee,duration (ticks)\n1,2,3", "unit of the column"),
        ("\n\n", "the log is empty"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_log_with_unusable_columns_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


cell = st.text('ab 1,;|"é', max_size=5).map(str.strip)


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(st.lists(st.lists(cell, min_size=2, max_size=4), min_size=20), st.sampled_from(",;|\t"))
def test_lines_split_as_pythons_csv_wrote_them(spark, rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    lines = frame(spark, pa.table({"line": text.getvalue().splitlines()}))
    cells = F.transform(
        split_cells(F.col("line"), separator, F.col("line").contains('"')), unquoted
    )
    assert [row[0] for row in lines.select(cells).collect()] == rows

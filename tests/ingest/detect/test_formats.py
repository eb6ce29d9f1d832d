"""Named formats, logs without a header, and public logs and graphs are read correctly."""

import csv
import gzip
from collections import Counter

import networkx as nx
import pytest
from scipy.io import mmread

from callweave import InputError
from callweave.ingest.log import open_inputs
from callweave.settings.tree import Settings
from tests.support.marks import thorough
from tests.support.parsed import edges_in


def asterisk(src, dst, billsec, disposition, *ending, start="2026-01-05 10:00:00"):
    """Return one line of Asterisk's cdr_csv, with `ending` as its optional last fields."""
    middle = f'"ctx","""Doe, J"" <{src}>","SIP/a","SIP/b","Dial","SIP/b,30"'
    times = f'"{start}","{start}","{start}",99,{billsec}'
    return (
        ",".join([f'"","{src}","{dst}"', middle, times, f'"{disposition}","DOC"', *ending]) + "\n"
    )


def rows_in(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


@pytest.mark.thorough
def test_asterisk_is_recognised_at_every_width_and_in_its_custom_order(read):
    endings = [[], ["1.1"], ["1.2", ""], ["", "1.3", "7"], ["1.4", "", "1.4", "7"]]
    custom = (
        "J,100,101,ctx,a,b,Dial,x,2026-01-05 10:00:00,,2026-01-05 10:01:00,99,9,ANSWERED,D,,1,,7"
    )
    logs = [asterisk(100, 101, n, "ANSWERED", *ending) for n, ending in enumerate(endings)]
    result = read(*logs, custom)
    assert result.formats == ["asterisk", "asterisk-custom"]
    assert result.calls == {("100", "101", n): 1 for n in (0, 1, 2, 3, 4, 9)}


def test_asterisk_counts_each_call_once_and_skips_dial_plan_steps(read):
    plain = asterisk(100, 102, 5, "ANSWERED")
    legs = [
        asterisk(100, 101, 5, "ANSWERED", "1.1", "", "", "1.1", "1"),
        asterisk(100, 101, 50, "ANSWERED", "1.2", "", "", "1.1", "2", start="2026-01-05 10:00:05"),
        asterisk(100, 103, 9, "NO ANSWER", "1.3", "", "", "1.1", "3"),
        asterisk(100, "s", 5, "ANSWERED", "1.4", "", "", "1.4", "4"),
    ]
    result = read("".join(legs), plain, plain)
    assert result.calls == {("100", "101", 50): 1, ("100", "102", 5): 1}
    assert result.outcomes == {"accepted": 2, "duplicate": 2, "unanswered": 1, "missing_party": 1}


def test_freeswitch_cucm_flowkit_and_3cx_are_each_read_by_their_own_rules(read):
    when = "2026-01-05 10:00:00"
    freeswitch = "".join(
        f'"J","{caller}","2","default","{when}","{answer}","{when}","9","5","NORMAL_CLEARING",'
        f'"{uuid}","","","PCMU","PCMU"\n'
        for caller, answer, uuid in (("1", when, "a"), ("1", "", "b"), ("0000000000", when, "c"))
    )
    cucm = (
        "cdrRecordType,dateTimeOrigination,callingPartyNumber,originalCalledPartyNumber,"
        "finalCalledPartyNumber,dateTimeConnect,pkid,duration\n"
        "INTEGER,INTEGER,VARCHAR(50),VARCHAR(50),VARCHAR(50),INTEGER,UNIQUEIDENTIFIER,INTEGER\n"
        + '1,1767607200,"3","9","4",1767607201,"p",6\n' * 2
        + '1,1767607200,"3","9","4",0,"q",6\n'
        + '1,1767607200,"3","9","b0019901001",1767607201,"r",6\n'
    )
    flowkit = (
        "id,datetime,msisdn,msisdn_counterpart,outgoing,duration\n"
        f"x,{when}+00,5,6,t,1.5\nx,{when}+00,6,5,f,1.5\n"
    )
    three_cx = (
        "\ufeffCall Report\n\nCall Time,Call ID,From,To,Direction,Status,Ringing,Talking,Cost\n"
        f'{when},k,\'07,"Doe, J (8)",Inbound,Answered,00:00:03,00:01:05,0.00\n'
        f"{when},l,'07,Desk (9),Inbound,Unanswered,00:00:03,00:00:00,0.00\n"
        "Totals:,,,,,,00:00:06,00:01:05,0.00\n"
    )
    result = read(freeswitch, cucm, flowkit, three_cx, suffix="")
    assert result.formats == ["3cx", "cucm", "flowkit", "freeswitch"]
    assert result.calls == Counter([("1", "2", 5), ("3", "4", 6), ("5", "6", 90), ("07", "8", 65)])
    lost = {"unanswered": 3, "anonymous": 1, "duplicate": 2, "missing_party": 1}
    assert result.outcomes == {"accepted": 4} | lost


def test_a_user_describes_a_layout_in_settings(read):
    switch = {
        "fields": ["when", "tenths", "code", "b", "a"],
        "columns": {"caller": "a", "callee": "b", "duration": "tenths", "status": "code"},
        "duration_unit": "ms",
        "answered": [200],
        "not_parties": ["vm"],
    }
    result = read("x|1500|200|1|2\nx|9|486|1|2\nx|9|200|vm|2\n", formats={"switch": switch})
    assert result.formats == ["switch"]
    assert result.calls == {("2", "1", 1.5): 1}
    assert result.outcomes == {"accepted": 1, "unanswered": 1, "missing_party": 1}


@pytest.mark.parametrize(
    ("name", "message"),
    [("cucm", "not the format cucm.*callingPartyNumber"), ("asterix", "nearest is asterisk")],
)
def test_a_format_that_does_not_fit_is_refused(read, name, message):
    with pytest.raises(InputError, match=message):
        read("caller,callee\n1,2\n", input={"format": name})


def test_without_a_header_only_what_is_sure_is_inferred(read):
    log = "5,1767607200,600111222,600111333,in\n0,1767607260,600111222,600111444,out\n"
    result = read(log)
    assert result.calls == Counter(
        [("600111333", "600111222", None), ("600111222", "600111444", None)]
    )
    assert "from column 3 to column 4" in result.notes[0]
    assert "--set columns.duration=1" in result.notes[1]
    assert read(log, columns={"duration": 1}).calls == {("600111333", "600111222", 5): 1}
    with pytest.raises(InputError, match=r"columns\.caller=1"):
        read("600111222,600111333,600111444,5\n")


def test_the_public_asterisk_log_gives_its_answered_calls(read, public):
    rows = rows_in(path := public("asterisk/Master.csv"))
    calls = [r for r in rows if r[14] == "ANSWERED" and r[1] not in ("", r[2]) and r[2] not in "st"]
    result = read(path)
    assert result.calls == Counter((row[1], row[2], int(row[13])) for row in calls)
    assert len(result.rows) == len(rows) == 105


def test_the_public_freeswitch_log_gives_its_answered_calls(read, public):
    rows = rows_in(path := public("freeswitch/Master.csv"))
    result = read(path)
    assert result.calls == Counter((r[1], r[2], int(r[8])) for r in rows if r[5] and r[1] != r[2])
    assert result.outcomes["missing_party"] == sum(row[2] == "voicemail" for row in rows)
    assert (len(result.rows), result.outcomes["unanswered"]) == (762, 217)


def test_copenhagen_calls_and_messages_are_read_as_one_log(read, public):
    calls, messages = public("copenhagen/calls.csv"), public("copenhagen/sms.csv")
    expected = Counter((a, b, int(s)) for _, a, b, s in rows_in(calls)[1:] if int(s) > 0)
    expected += Counter((a, b, None) for _, a, b in rows_in(messages)[1:])
    result = read(calls, messages)
    assert result.calls == expected
    assert len(result.rows) == 3600 + 24_333


def edges_of(work, path):
    """Ingest a file, and return the number of calls on each edge by its two ids."""
    log = open_inputs(work.engine, [str(path)], Settings())
    edges = work.collect("edges", edges_in(log)).to_pydict()
    return dict(zip(zip(edges["src"], edges["dst"], strict=True), edges["calls"], strict=True))


def test_each_row_of_the_timed_email_graph_counts_towards_its_edge(work, public):
    path = public("email-eu-core/email-Eu-core-temporal.txt.gz")
    rows = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    assert edges_of(work, path) == Counter(tuple(sorted(row[:2])) for row in rows)
    assert len(rows) == 332_334


@pytest.mark.parametrize(
    "name",
    [
        thorough("astroph/ca-AstroPh.mtx.gz"),
        "dictionary28/dictionary28.mtx.gz",
        thorough("pajek-internet/internet.mtx.gz"),
        "email-eu-core/email-Eu-core.txt",
        thorough("epinions/soc-Epinions1.txt.gz"),
        "filmtrust/trust.txt",
        "football/football.gml",
        thorough("graphchallenge-5000/simulated_blockmodel_graph_5000_nodes.tsv.gz"),
        "lastfm-asia/lastfm_asia_edges.csv",
    ],
)
def test_every_public_graph_has_the_edges_that_scipy_or_networkx_reads(work, public, name):
    path = public(name)
    if ".mtx" in name:
        pairs = zip(*((ends + 1).tolist() for ends in mmread(path).coords), strict=True)
    elif ".gml" in name:
        pairs = nx.read_gml(path, label="id").edges
    else:
        pairs = nx.read_edgelist(
            path, "i" if ".csv" in name else "#", "," if ".csv" in name else None, data=False
        ).edges
    expected = {tuple(sorted(map(str, pair))) for pair in pairs if pair[0] != pair[1]}
    assert edges_of(work, path).keys() == expected

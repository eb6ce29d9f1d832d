"""Each vendor's format, on rows written to its published columns."""

import json

import pytest

from tests.support.project import PROJECT
from tests.support.sessions import on_engines

CASES = PROJECT / "tests" / "ingest" / "cases"
A, B, C = "447700900001", "447700900002", "447700900003"
TEN, LATER = "2026-02-13 10:05:07", "2026-02-13 11:00:31"
# Each holds a call of 35 seconds from A to B, and one that was not answered.
LOGS = {
    "avaya": "".join(
        f"2026/02/13 {at},00:00:{length},6,{A},I,{B},{B},,0,{number},0,E1,Desk,T9,Line,0,0"
        + "," * 13
        + "\n"
        for at, length, number in (("10:05:07", "35", 1000200), ("11:00:31", "00", 1000201))
    ),
    "opensips": "id,method,callid,sip_code,time,duration,caller_id,callee_id\n"
    f"1,INVITE,k0,200,{TEN},35,{A},{B}\n2,INVITE,k1,302,{LATER},0,{A},{B}\n",
    "teams": "UsageId,Caller ID,Call Type,Destination Dialed,Destination Number,Start Time,"
    f"Duration Seconds\nu1,{A},user_in,Spain,{B},{TEN},35\nu2,{A},user_out,Spain,{B},{LATER},0\n",
    "teams-direct": "CorrelationId,Caller Number,Callee Number,Call type,Invite time,"
    f"Duration (seconds),Success\nc1,{A},{B},ByotIn,{TEN},35,Yes\nc2,{A},{B},ByotIn,{LATER},4,No\n",
    "grandstream": "caller number,callee number,source channel,start time,call time,talk time,"
    f"call status\n{A},{B},PJSIP/1,{TEN},41,35,ANSWERED\n{A},{B},PJSIP/1,{LATER},9,0,NO ANSWER\n",
}


@pytest.mark.parametrize("name", LOGS)
def test_a_vendors_log_gives_its_one_answered_call(read, name):
    result = read(LOGS[name])
    assert (result.formats, result.calls) == ([name], {(A, B, 35): 1})
    assert result.outcomes["unanswered"] == 1


def test_avaya_rows_may_end_with_a_comma(read):
    result = read(LOGS["avaya"].replace("\n", ",\n"))
    assert (result.formats, result.calls) == (["avaya"], {(A, B, 35): 1})


def test_avayas_delta_server_is_recognised_by_its_own_column_names(read):
    result = read(
        "Call start,Call duration,Ring duration,Caller,Direction,Called_number,Dialled_number,"
        "Account,Is_Internal,Call ID,Continuation,Party1Device,Party1Name,Party2Device,Party2Name\n"
        f"2026/02/13 10:05:07,00:00:35,6,{A},I,{B},{C},,0,1000200,0,E1,Desk,T9,Line\n"
    )
    assert (result.formats, result.calls) == (["avaya"], {(A, B, 35): 1})


def test_kamailios_callee_is_the_user_as_dialled(read):
    result = read(
        "id,method,callid,sip_code,time,src_user,dst_ouser,dst_user\n"
        f"1,INVITE,k0,200,{TEN},{A},{B},u8f3kq\n"
    )
    assert (result.formats, result.calls) == (["kamailio"], {(A, B, None): 1})


def test_kamailios_table_of_whole_calls_needs_no_format(read):
    result = read(
        "id,start_time,end_time,duration,src_user,dst_user\n"
        f"1,{TEN},2026-02-13 10:05:42,35.250,{A},{B}\n2,{LATER},{LATER},0.000,{A},{C}\n"
    )
    assert (result.formats, result.calls) == (["calls"], {(A, B, 35.25): 1})


@pytest.mark.parametrize("parties", ["caller_id,callee_id", "caller,callee"])
def test_opensips_without_durations_counts_each_invite(read, parties):
    result = read(
        f"id,method,callid,sip_code,time,duration,{parties}\n"
        f"1,INVITE,k0,200,{TEN},0,{A},{B}\n2,BYE,k0,200,{LATER},0,{B},{A}\n"
    )
    assert (result.formats, result.calls) == (["opensips"], {(A, B, 0): 1})


def test_twilios_api_names_its_fields_in_snake_case(read):
    calls = (
        {"sid": sid, "to": B, "from": A, "status": status, "duration": length, "direction": way}
        | {"start_time": f"Fri, 13 Feb 2026 {at} +0000"}
        for sid, at, status, length, way in (
            ("CA1", "10:05:07", "completed", "35", "inbound"),
            ("CA2", "11:00:31", "no-answer", "0", "outbound-api"),
        )
    )
    result = read("\n".join(map(json.dumps, calls)), suffix=".jsonl")
    assert (result.formats, result.calls) == (["twilio"], {(A, B, 35): 1})


def test_ringcentral_counts_only_connected_calls_and_faxes(read):
    through = ("Accepted", "Call accepted", "Call connected", "Received", "Sent")
    lost = ("Hang Up", "Stopped", "Wrong Number", "IP Phone Offline", "Answered Not Accepted")
    result = read(
        "Type,Direction,From,To,Date,Time,Action Result,Duration\n"
        + "".join(
            f"Voice,Incoming,{A},{callee},Fri 02/13/2026,10:0{minute} AM,{word},0:00:35\n"
            for callee, words in ((B, through), (C, lost))
            for minute, word in enumerate(words)
        )
    )
    assert (result.formats, result.calls) == (["ringcentral"], {(A, B, 35): len(through)})


def test_ciders_mobile_money_is_not_its_table_of_calls(read):
    log = f"txn_type,caller_id,recipient_id,timestamp,amount\np2p,{A},{B},{TEN},35\n"
    assert read(log).formats != ["cider"]


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("avaya-smdr", "avaya"),
        ("sip-acc-invite-bye", "kamailio"),
        ("twilio-directions", "twilio"),
        ("originating-terminating", "webex"),
        ("result-column-missed", "ringcentral"),
        ("bandicoot-folder", "bandicoot"),
        ("cider-recipient-id", "cider"),
    ],
)
def test_each_stored_case_is_detected_as_its_vendors_format(read, case, name):
    assert read(*(CASES / case).rglob("*.csv"), previewed=False).formats == [name]


@on_engines("embedded", "spark")
def test_3gpp_records_imply_the_served_party(read):
    result = read(
        "recordType,servedMSISDN,callingNumber,calledNumber,destinationNumber,seizureTime,"
        "callDuration,callReference\n"
        f"moCallRecord,{A},,{B},,{TEN},35,7\nmtCallRecord,{B},{A},,,2026-02-13 10:05:08,34,7\n"
        f"mtCallRecord,{B},{C},,,{LATER},9,8\nmoSMSRecord,{A},,,{C},{LATER},,\n"
    )
    assert result.formats == ["3gpp"]
    assert result.calls == {(A, B, 35): 1, (C, B, 9): 1, (A, C, None): 1}


@pytest.mark.parametrize(
    ("cause", "options"), [("unsuccessfulCallAttempt", {}), ("3", {"input.unanswered": ["3"]})]
)
def test_a_3gpp_attempt_is_unanswered_however_long_it_rang(read, cause, options):
    result = read(
        "recordType,servedMSISDN,callingNumber,calledNumber,seizureTime,answerTime,callDuration,"
        "causeForTerm\n"
        f"moCallRecord,{A},,{B},,{TEN},35,normalRelease\n"
        f"moCallRecord,{A},,{C},{LATER},,12,{cause}\n",
        **options,
    )
    assert (result.calls, result.outcomes["unanswered"]) == ({(A, B, 35): 1}, 1)
    assert result.accepted[0].start is not None


def test_3gpp_messages_have_their_own_times_and_codes(read):
    log = (
        "recordType,servedMSISDN,callingNumber,calledNumber,destinationNumber,answerTime,"
        "originationTime,callDuration,causeForTerm\n"
        "0,101,,102,,2026-02-13 01:05:07,,35,0\n0,101,,103,,2026-02-13 02:05:07,,12,3\n"
        "6,102,,,104,,2026-02-13 04:05:07,0,\n6,102,,,105,,2026-03-13 04:05:07,0,\n"
    )
    result = read(log, period={"since": "2026-02-01", "before": "2026-03-01"})
    assert result.calls == {("101", "102", 35): 1, ("102", "104", 0): 1}


def test_a_3gpp_file_of_one_leg_needs_no_column_for_the_served_party(read):
    head, row = "recordType,servedMSISDN,{},answerTime,callDuration\n", "2026-02-13 01:05:07,35\n"
    incoming = head.format("callingNumber") + f"1,102,101,{row}"
    outgoing = head.format("calledNumber") + f"0,103,104,{row}"
    assert read(incoming, outgoing).calls == {("101", "102", 35): 1, ("103", "104", 35): 1}


def test_avaya_rows_of_two_widths_are_not_cut_at_the_space_in_their_times(read):
    row = "2026/02/13 01:05:0{0},00:00:35,6,201,O,202,202,,0,{0},0,E201,x,E202,y,0,0" + 13 * ","
    log = "\n".join([row.format(1), row.format(2), row.format(3) + ","])
    assert read(log).calls == {("201", "202", 35): 3}

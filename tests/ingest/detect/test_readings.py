"""Columns that only look like a party or a length are passed over, and the rest are asked about."""

from collections import Counter
from datetime import timedelta

import pytest

from callweave import InputError
from tests.ingest.invented import answered, as_text, month_of_calls, plain

CALLS = month_of_calls(count=200)


def without_header(text):
    return text.partition("\n")[2]


@pytest.mark.parametrize(
    "row", ["{0.caller}\tcalls\t{0.callee}", "{0.start},{0.caller},{0.callee}"]
)
def test_a_relation_or_a_time_is_no_end_of_an_edge(read, row):
    found = read("\n".join(map(row.format, CALLS)))
    assert Counter((r.caller, r.callee) for r in found.accepted) == Counter(c[:2] for c in CALLS)


def test_the_id_that_two_legs_share_is_no_party(read):
    legs = [call for call in CALLS for _ in "ab"]
    text = as_text(
        legs,
        start=lambda call: call.start,
        call=lambda call: f"1772300000-{CALLS.index(call)}",
        a=lambda call: call.caller,
        b=lambda call: call.callee,
        seconds=lambda call: call.seconds,
    )
    assert read(without_header(text)).calls == answered(CALLS)


def test_a_duration_that_includes_the_ringing_gives_way_to_the_time_of_answer(read):
    text = plain(
        CALLS,
        duration=lambda call: call.seconds + 9,
        answered_at=lambda call: call.start + timedelta(seconds=9) if call.seconds else "",
        ended_at=lambda call: call.start + timedelta(seconds=9 + call.seconds),
    )
    assert read(text).calls == answered(CALLS)


def test_totals_by_the_hour_are_asked_about(read):
    text = as_text(
        CALLS,
        hour=lambda call: f"{call.start:%F %H}:00",
        a=lambda call: call.caller,
        b=lambda call: call.callee,
        count=lambda call: 1 + call.start.second % 9,
        seconds=lambda call: (1 + call.start.second % 9) * (60 + call.start.minute),
    )
    with pytest.raises(InputError, match=r"--set columns\.calls=4"):
        read(without_header(text))


def test_a_header_is_not_taken_for_a_row_of_a_vendor_with_as_many_fields(read):
    columns = {"who": lambda call: call.caller, "whom": lambda call: call.callee}
    columns |= {f"at{letter}": lambda call: call.start for letter in "abcdefghij"}
    columns |= {"talk_seconds": lambda call: call.seconds}
    columns |= {f"code{letter}": lambda _: 7 for letter in "abc"}
    assert read(as_text(CALLS, **columns)).calls == answered(CALLS)


def test_many_unknown_directions_are_named_with_the_line_that_skips_them(read):
    text = plain(
        CALLS,
        caller=None,
        callee=None,
        msisdn=lambda call: call.caller,
        other=lambda call: call.callee,
        direction=lambda call: "MOC" if call.seconds else "X",
    )
    with pytest.raises(InputError, match=r"--set columns\.type=direction --set input\.not_calls=x"):
        read(text)
    skipping = {"columns": {"type": "direction"}, "input": {"not_calls": ["x"]}}
    assert read(text, **skipping).calls == answered(CALLS)


def test_the_quantity_of_a_message_is_no_talking_time(read):
    unit = {"unit": lambda call: "second" if call.seconds else "sms"}
    found = read(plain(CALLS, duration=None, quantity=lambda call: call.seconds or 1, **unit))
    assert found.calls == Counter((call.caller, call.callee, call.seconds) for call in CALLS)


@pytest.mark.parametrize("spelling", ["{1} sn.", "{1} сек", "0分{1}秒", "0 min. {1} seg."])
def test_a_duration_may_name_its_unit_in_other_languages(read, spelling):
    found = read(plain(CALLS, duration=lambda call: spelling.format(0, call.seconds)))
    assert found.calls == answered(CALLS)


def test_a_duration_that_cannot_be_read_is_not_passed_over(read):
    with pytest.raises(InputError, match="talk_span is named like a duration"):
        read(plain(CALLS, duration=None, talk_span=lambda call: f"{call.seconds} dtik"))


@pytest.mark.parametrize("line", [lambda c: f"50000000{c.start.second % 2}", lambda c: c.caller])
def test_unknown_codes_under_unknown_headings_are_asked_about(read, line):
    text = as_text(
        CALLS,
        numara=line,
        ikinci=lambda call: call.callee,
        eylem=lambda call: "wxyz"[call.start.minute % 4],
    )
    with pytest.raises(InputError, match=r"columns\.direction=eylem"):
        read(text)


def test_mobile_originated_is_no_unit_of_data(read):
    found = read(plain(CALLS, CT=lambda call: "MO" if call.start.minute % 2 else "MT"))
    assert found.calls.total() == answered(CALLS).total()


def test_a_type_that_would_drop_all_the_talking_is_asked_about(read):
    text = plain(CALLS, phrase=lambda call: "BYE" if call.seconds else "Request Terminated")
    with pytest.raises(InputError, match="the rows with bye are no calls"):
        read(text)
    assert read(text, columns={"type": ""}).calls == answered(CALLS)


def test_a_column_with_sms_is_the_type_whatever_its_word_for_calls(read):
    kinds = {"laji": lambda call: "puhelu" if call.seconds else "SMS"}
    found = read(plain(CALLS, duration=lambda call: call.seconds or 1, **kinds))
    assert found.calls == Counter((call.caller, call.callee, call.seconds) for call in CALLS)


@pytest.mark.parametrize("settings", [{}, {"end": "loppu"}])
def test_an_unnamed_time_between_start_and_end_is_asked_about(read, settings):
    text = plain(
        CALLS,
        duration=None,
        vastaus=lambda call: call.start + timedelta(seconds=9) if call.seconds else "",
        loppu=lambda call: call.start + timedelta(seconds=9 + call.seconds),
    )
    with pytest.raises(InputError, match=r"columns\.answer=vastaus"):
        read(text, columns=settings)
    assert read(text, columns=settings | {"answer": "vastaus"}).calls == answered(CALLS)


def test_towns_are_no_parties_beside_two_columns_of_numbers(read):
    text = as_text(
        CALLS,
        wireless=lambda call: call.caller,
        number=lambda call: call.callee,
        origination=lambda call: ["Brooklyn NY", "Queens NY"][call.start.minute % 2],
        destination=lambda call: ["Bronx NY", "Queens NY", "Yonkers NY"][call.start.minute % 3],
    )
    with pytest.raises(InputError, match=r"columns\.caller=wireless"):
        read(text)


def test_after_the_owner_of_a_line_a_plain_cell_and_imei_are_its_own(read):
    text = as_text(
        CALLS,
        msisdn=lambda call: call.caller,
        other_party=lambda call: call.callee,
        cell_id=lambda call: f"C{call.caller[-2:]}",
        imei=lambda call: f"35123400000{call.caller[-4:]}",
    )
    assert {"caller_cell", "caller_imei"} <= dict(read(text).log.parts[0].layout.purposes).keys()

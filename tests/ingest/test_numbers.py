import phonenumbers
from phonenumbers import PhoneNumberFormat, PhoneNumberType, format_number

from callweave.ingest.detect.numbers import normalised

IRREGULAR = {"AR"}  # its national spelling of a mobile number moves digits about


def spellings(region):
    for kind in (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE):
        if number := phonenumbers.example_number_for_type(region, kind):
            full = format_number(number, PhoneNumberFormat.E164)
            for form in (PhoneNumberFormat.NATIONAL, PhoneNumberFormat.INTERNATIONAL):
                yield format_number(number, form), full
            yield full[1:], full


def test_spellings_merge_as_libphonenumber_formats_them():
    regions = phonenumbers.SUPPORTED_REGIONS - IRREGULAR
    wrong = [(r, a) for r in regions for a, full in spellings(r) if normalised(a, r) != full]
    assert wrong == []


def test_spark_merges_spellings_and_leaves_short_codes_and_names(read):
    same = ["07400 123456", "+44 (0)7400 123456", "00447400123456", "447400123456", "7400123456"]
    others = ["999", "sip:a@b-1.c", "+34600111222"]
    log = "caller,callee\n" + "".join(f"{n},+447400123456\n" for n in [*same, *others])
    result = read(log + "0034 600-111-222,1\n", numbers={"region": "gb"})
    assert result.outcomes["self_call"] == len(same)
    assert sorted(row.caller for row in result.accepted) == sorted([*others, "+34600111222"])

"""The outcomes of a row, and the bounds and patterns that decide them."""

from typing import Any

ACCEPTED = "accepted"
# A line such as a total, which is not counted as a row.
FOOTER = "footer"
# A further partial record of a long call. Only its duration and cost count.
CONTINUED = "continued"
DUPLICATE = "duplicate"
UNANSWERED = "unanswered"
ERASED = "erased"
NO_START = "no_start"
NEW_WORD = "new_word"  # a value that a pinned reading does not list
# The reasons why a readable row does not count.
SKIPPED = (
    "outside_period",
    NO_START,
    "not_a_call",
    "missing_party",
    "anonymous",
    "masked",
    "self_call",
    UNANSWERED,
    DUPLICATE,
    CONTINUED,
    "unrated",
    ERASED,
)
# The reasons why a row cannot be read.
REJECTED = (
    "line_too_long",
    "wrong_field_count",
    "unreadable_number",
    "unreadable_duration",
    "unreadable_cost",
    "unreadable_weight",
    "unreadable_start",
    "unreadable_direction",
    "unreadable_rating",
    "unreadable_calls",
    NEW_WORD,
)
OUTCOMES = (ACCEPTED, FOOTER, *SKIPPED, *REJECTED)
# A call may count even if its values for these purposes cannot be read.
OPTIONAL_PURPOSES = ("start", "duration", "cost")
# The largest readable value of each amount, with durations in seconds. Larger ones come from a
# misplaced column, and would overflow the exact sums of `edges`.
MAX_AMOUNTS = {"duration": 1e7, "cost": 1e9, "weight": 1e15, "calls": 1e9}

# Values that mean that an id is missing.
NO_ID = (
    *("", "-", "null", "NULL", "\\N", "NaN", "nan", "None", "NA", "N/A", "n/a"),
    *("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"),  # a spreadsheet's errors
)
# An id such as 600111222.0, as pandas writes a column of integers that has a missing value.
FLOAT_ID = r"^(\d{1,15})\.0$"
# An id such as 3.46E+10, whose digits a spreadsheet has rounded away.
ROUNDED_ID = r"^[+-]?\d([.,]\d+)?[Ee]\+?\d{1,2}$"
# `TOTAL` matches a party, and `FOOTER_LINE` a whole line, that marks a footer. Only a line that is
# not a valid call, or has no start, is tested, since a company may be called Total.
TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|count)( calls)?:?$"
FOOTER_LINE = (
    r"(?i)^\W*((grand |sub-?)?total(s|e|es)?|sum|summe|somme|suma|gesamt\w*|totaal|average|count"
    r"|end of|generated|exported|printed|page \d+|\d+ (rows?|records?|calls?))(\W|$)"
    r"|^[,;\t|]{2}\D*$"  # a row of units below the header
)


def is_cut_length(seconds: Any) -> Any:
    """Tell whether a duration is one at which a switch might cut long calls into partial records.

    Those are the multiples of five minutes from ten minutes up. `seconds` may be a number or a
    Spark column, and the result is of the same kind.
    """
    return (seconds >= 600) & (seconds % 300 == 0)

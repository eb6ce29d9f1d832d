"""Turn the names of cells and handsets into integers, which shuffle faster than text."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.engines.portable.patterns import matches, replace_patterns
from callweave.ingest.rules import NO_ID, ROUNDED_ID

CELL_PURPOSES = ("caller_cell", "callee_cell")
HANDSET_PURPOSES = ("caller_imei", "callee_imei")
HOURS_IN_CELL_CODE = 256  # A cell's code is a multiple of this, so that an hour can be added.
HANDSET_BITS = 48  # A handset's code has so many, and leaves the higher ones for a day.
HANDSET_MASK = 2**HANDSET_BITS - 1
UNKNOWN = (*NO_ID, "-1", "unknown", "Unknown", "UNKNOWN")
IMEI_DIGITS = 14  # A check digit or a software version may follow them (3GPP TS 23.003).


def cell_code(name: Column) -> Column:
    """Hash a cell's name to a positive number, or give null for a placeholder.

    Case is ignored, and so are the leading zeros and the `.0` that spreadsheets drop or add.
    """
    cleaned = replace_patterns(name, [(r"^0+(.)", "$1"), (r"^(\d+)\.0$", "$1")])
    bare = F.lower(F.when(name.startswith("0") | name.endswith(".0"), cleaned).otherwise(name))
    step = HOURS_IN_CELL_CODE
    return F.when(~name.isin(*UNKNOWN), F.xxhash64(bare).bitwiseAND(2**62 - step) + step)


def handset_code(name: Column) -> Column:
    """Hash an IMEI in any of its spellings, or any other name of a handset.

    Zeros, placeholders and numbers that a spreadsheet has rounded give null: many lines would
    otherwise seem to share one handset.
    """
    digits = F.translate(name, "-/ ", "")
    is_imei = matches(digits, rf"^\d{{{IMEI_DIGITS},16}}(\.0)?$")
    bare = F.when(is_imei, F.substring(digits, 1, IMEI_DIGITS)).otherwise(F.lower(name))
    is_known = ~(name.isin(*UNKNOWN) | matches(digits, f"^0*$|{ROUNDED_ID}"))
    is_plain = matches(name, rf"^[1-9]\d{{{IMEI_DIGITS - 1},15}}$")  # Most are, and skip the rest.
    code = F.when(is_plain, F.xxhash64(F.substring(name, 1, IMEI_DIGITS)))
    code = code.when(name == "", None).when(is_known, F.xxhash64(bare))
    return code.bitwiseAND(HANDSET_MASK)


CODES = {CELL_PURPOSES: cell_code, HANDSET_PURPOSES: handset_code}

"""Read the list that is given to `erase`. A number that is overlooked here would stay on file."""

import re
import unicodedata
from collections import defaultdict

from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.ingest.detect.parties import unwrap_party
from callweave.ingest.erased import matching_form
from callweave.ingest.listings import KeyColumn, open_rows
from callweave.settings.tree import Settings

MAX_DIGITS = 17  # of one phone number, with its international prefix
ANY_DATE = r"((19|20)\d\d[./-][01]?\d[./-][0-3]?\d|\d\d?[./-]\d\d?[./-](19|20)\d\d)\b"


def read_ids_to_erase(engine: Engine, path: str, settings: Settings) -> list[str]:
    """Return the distinct ids in a file or table, from every sheet of a workbook.

    Of several columns, the one that holds phone numbers is taken, or else the id column.

    Raises:
        InputError: There is no id, two columns hold phone numbers, or a cell holds two.
    """
    _, rows, _, _ = open_rows(engine, path, settings, KeyColumn(), is_list=True, every_sheet=True)
    columns: dict[str | None, set[str]] = defaultdict(set)
    for row in rows.collect():
        for name, text in [(None, row.id), *row.cells]:
            columns[name] |= {_cleaned(text)} - {""}
    of_numbers = [name for name, texts in columns.items() if any(map(_is_number, texts))]
    ids = columns[of_numbers[0] if of_numbers else None]
    is_joined = (
        _is_number(i) and (i.count("+") > 1 or len(matching_form(i)) > MAX_DIGITS + 3) for i in ids
    )
    if of_numbers[1:] or any(is_joined):
        raise InputError(
            f"{path}: a row holds more than one phone number, so nothing was erased. List the "
            "numbers to erase in one column, one on each line."
        )
    if not ids:
        raise InputError(f"{path} lists no number. Put one on each line.")
    return sorted(ids)


def _cleaned(text: str) -> str:
    """Undo what pasting from a phone or a document adds: invisible marks, dashes and a remark."""
    visible = (c for c in text if unicodedata.category(c) != "Cf")
    text = re.sub(r"\s+#\s.*", "", "".join(visible)).strip()
    plain = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
    if re.fullmatch("[0-9A-Fa-f]{32}", text) and text.isupper():
        return text.lower()  # a pseudonym
    return plain if _is_number(plain) else text


def _is_number(text: str) -> bool:
    bare = unwrap_party(text)
    is_dialled = re.fullmatch(r"[\d+ ()./-]+", bare, re.ASCII)
    return bool(is_dialled) and len(re.findall(r"\d", bare)) >= 7 and not re.match(ANY_DATE, text)

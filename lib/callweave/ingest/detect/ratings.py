"""Recognise the columns of a file of users, items and ratings."""

from collections.abc import Sequence

from callweave.errors import InputError
from callweave.ingest.containers import delimited
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import headers, spelling
from callweave.ingest.detect.inference import Detected, code_page_notes
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sources import Recognise
from callweave.settings.tree import Settings

# For each purpose, its usual column names in canonical form, the best first.
USUAL_NAMES = {
    "user": "user userid username subscriber subscriberid msisdn customer customerid account "
    "accountid client caller phone phonenumber uid number id",
    "item": "item itemid service serviceid product productid movie movieid film filmid plan iid",
    "rating": "rating ratings score stars value",
}


def detect_ratings(settings: Settings, peers: Sequence[Sample] = ()) -> Recognise:
    """Return the function that detects the layout of a file of ratings, each on its own."""

    def layouts_in(samples: list[Sample]) -> list[Detected]:
        parts = [samples] if samples[0].sheet else [[member] for member in samples]
        return [detected for part in parts for detected in _detect(part, settings)]

    return layouts_in


def _detect(samples: list[Sample], settings: Settings) -> list[Detected]:
    """Detect the layout of a file of ratings: its columns for `user`, `item` and perhaps `rating`.

    Args:
        samples: The samples of one file. Of a workbook's sheets, only the first is read.
        settings: The settings under `ratings` may name the columns.

    Returns:
        A list of one pair: the sample with its columns named, and its layout.

    Raises:
        InputError: There is no column for the user or the item, or a named column is missing.
    """
    sample = _with_columns(samples[0], settings)
    columns = sample.shape.columns
    purposes = _purposes(columns, settings)
    for purpose in USUAL_NAMES:
        name = getattr(settings.ratings, purpose)
        if purpose not in purposes and (name or purpose != "rating"):
            problem = (
                f"there is no column {name}" if name else f"no column looks like the {purpose}"
            )
            raise InputError(
                f"{sample.place}: {problem} (found: {headers.names_for_message(columns)}). "
                f"Name it with --set ratings.{purpose}=NAME"
            )
    notes, mark = list(code_page_notes(sample, settings)), None
    if "rating" in purposes:
        mark_from_settings = {"point": ".", "comma": ","}.get(settings.input.decimal_mark)
        mark = mark_from_settings or spelling.decimal_mark_of(sample.values(purposes["rating"]))[0]
    elif len(columns) > 2 and settings.ratings.rating is None:
        notes.append("No column looks like a rating. If one is: --set ratings.rating=NAME")
    # A vague name such as `id` may be a row number, if there are other columns to choose from.
    user = columns[purposes["user"]]
    if headers.canonical_name(user) in ("id", "number") and columns[len(purposes) :]:
        notes.append(f"The column {user} was read as the user. If not: --set ratings.user=NAME")
    if samples[1:]:
        notes.append(f"Only the first sheet of {sample.file.name} was read.")
    purpose_columns = tuple(purposes.items())
    layout = Layout(
        sample.shape,
        kind="calls",
        format="ratings",
        purposes=purpose_columns,
        decimal_mark=mark,
        notes=tuple(notes),
    )
    return [(sample, layout)]


def _with_columns(sample: Sample, settings: Settings) -> Sample:
    """Return the sample with its columns named by its header, or numbered if it has none."""
    if sample.shape.columns:
        return sample

    def is_header(cells: list[str]) -> bool:
        is_row = any(cell.isdigit() for cell in cells)
        return not is_row and {"user", "item"} <= _purposes(tuple(cells), settings).keys()

    numbered = delimited.without_header(sample)
    return (
        delimited.with_header(sample, is_header)
        or delimited.first_row_as_header(numbered)
        or numbered
    )


def _purposes(columns: tuple[str, ...], settings: Settings) -> dict[str, int]:
    """Return the column indexes of the user, the item and the rating, as far as they are found.

    The settings come first, then the usual names. Without a header, they are columns 1, 2 and 3.
    """
    names = [headers.canonical_name(column) for column in columns]
    from_settings = {purpose: getattr(settings.ratings, purpose) for purpose in USUAL_NAMES}
    purposes = {
        purpose: names.index(headers.canonical_name(name))
        for purpose, name in from_settings.items()
        if name and headers.canonical_name(name) in names
    }
    for position, (purpose, usual) in enumerate(USUAL_NAMES.items(), 1):
        found = [names.index(name) for name in (*usual.split(), str(position)) if name in names]
        unused_indexes = [index for index in found if index not in purposes.values()]
        if unused_indexes and from_settings[purpose] is None:
            purposes[purpose] = unused_indexes[0]
    return {purpose: purposes[purpose] for purpose in USUAL_NAMES if purpose in purposes}

"""Choose the rows of a run's table for `callweave export`: by group, by own line, by conditions."""

import operator
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.ingest.attribute_table import is_among, looked_up, parse_column, with_prefix
from callweave.ingest.key import mask_numbers
from callweave.measures.attribute_kinds import is_missing, parse_value
from callweave.results.run import Run
from callweave.storage.registry import TABLES
from callweave.storage.run_format import MIN_GROUP_SIZE

MEMBERS = {"community": "assignments", "circle": "circles", "spoke": "spokes"}
# Where a condition's column is looked for, if the table lacks it: each key with its tables.
DETAILS = {
    "circle": ("circle_groups",),
    "spoke": ("spoke_groups",),
    "id": ("assignments", "features"),
}
HOLDS = {
    "number": "holds numbers",
    "date": "holds dates, to be given as 2026-01-31",
    "flag": "is true or false",
    "category": "has no order",
}
MAX_VALUES_LISTED = 10
COMPARISONS = {
    "!=": pc.not_equal,
    "<=": pc.less_equal,
    ">=": pc.greater_equal,
    "=": pc.equal,
    "<": pc.less,
    ">": pc.greater,
}


@dataclass(frozen=True)
class Selection:
    """What a row must meet to be exported, and the columns to add to it.

    Attributes:
        groups: For some of `community`, `circle` and `spoke`, the ids of those that are wanted.
        is_own: Whether only the operator's own lines are.
        conditions: Texts such as `kind=home` or `score>=0.5`.
        attributes: The operator's columns by `id`, as text.
    """

    groups: dict[str, Sequence[int]]
    is_own: bool = False
    conditions: Sequence[str] = ()
    attributes: pa.Table | None = None

    def read(self, run: Run, name: str) -> pa.Table:
        """Return the chosen rows of a table. A pair needs both ends in a group, and one own.

        Raises:
            InputError: The table has nothing to choose by, or a group or a column does not exist.
        """
        columns = TABLES[name].columns if name in run else ()
        # The old number of a successor is in no group of this run.
        ids = [column for column in TABLES[name].ids if column != "old_id"] if columns else []
        filters = [_in_groups(run, name, ids, kind, wanted) for kind, wanted in self.groups.items()]
        filters += [_of_own_lines(run, name, ids)] if self.is_own else []
        rows = run.read(name, where=reduce(operator.and_, filters) if filters else None)
        if self.attributes is not None:
            rows = _with_attributes(rows, name, ids, self.attributes)
        for condition in self.conditions:
            rows = rows.filter(_meets(run, rows, condition))
        return rows


def highest_communities(run: Run, measure: str, count: int) -> list[int]:
    """Return the communities with the highest mean of an attribute, or share of `attribute=value`.

    A mean of a few lines is mostly chance, so communities with so few come last.

    Raises:
        InputError: The run has no such profile.
    """
    if "profiles" not in run:
        raise InputError(
            f"{run.folder} has no profiles. They need a run with --attributes FILE, by callweave "
            "0.3.0 or later."
        )
    profiles = run.read("profiles")
    name, _, value = measure.lower().partition("=")
    rows = profiles.filter(pc.utf8_lower(pc.field("attribute")) == name)
    if not len(rows):
        known = ", ".join(sorted(pc.unique(profiles["attribute"]).to_pylist()))
        raise InputError(f"--highest {measure}: there is no such attribute. There are: {known}.")
    kind = rows["kind"][0].as_py()
    rows = rows.filter(pc.equal(pc.utf8_lower(rows["value"].fill_null("")), value))
    if not len(rows):
        remedy = "Name one of its values in `profiles`, as in tariff=prepaid, or make the run with "
        remedy += f"--set profiles.numbers={name}"
        raise InputError(
            f"--highest {measure}: that is a {kind}. "
            + (remedy if kind == "category" else "Name it alone.")
        )
    rows = rows.append_column("is_large", pc.greater_equal(rows["known"], MIN_GROUP_SIZE))
    order = [("is_large", "descending"), ("mean", "descending"), ("community", "ascending")]
    return rows.sort_by(order)["community"][:count].to_pylist()


def _in_groups(
    run: Run, name: str, ids: list[str], kind: str, wanted: Sequence[int]
) -> pc.Expression:
    is_wanted = pc.field(kind).isin(wanted)
    source = name if name not in run or kind in TABLES[name].columns else MEMBERS[kind]
    if source != name and not ids:
        raise InputError(
            f"The table {name} has no column {kind}, and no ids. Choose another table."
        )
    members = run.read(source, [kind] if source == name else [kind, "id"], is_wanted)
    if absent := set(wanted) - set(pc.unique(members[kind]).to_pylist()):
        raise InputError(f"No row of {source} has {kind} {min(absent)}. Check --{kind}.")
    if source == name:
        return is_wanted
    return reduce(operator.and_, (is_among(column, members["id"]) for column in ids))


def _of_own_lines(run: Run, name: str, ids: list[str]) -> pc.Expression:
    if name in run and TABLES[name].command == "churn":  # Those tables have no other lines.
        return pc.scalar(True)
    if "on_net" not in run.manifest["metrics"]:
        raise InputError(
            f"--own needs a run that was made with --subscribers, unlike {run.folder}."
        )
    if not ids:
        raise InputError(f"The table {name} has no ids. Leave out --own.")
    own = run.read("assignments", ["id"], pc.field("on_net"))["id"]
    return reduce(operator.or_, (is_among(column, own) for column in ids))


def _with_attributes(rows: pa.Table, name: str, ids: list[str], attributes: pa.Table) -> pa.Table:
    """Add the attributes of each id. For pairs, their names begin with the id's column."""
    if not ids:
        raise InputError(f"The table {name} has no ids to join to. Leave out --attributes.")
    columns = list(map(_typed, attributes.column_names[1:], attributes.columns[1:]))
    for key in ids:
        names = [f"{key}_{n}" if len(ids) > 1 else n for n in attributes.column_names[1:]]
        positions = pc.index_in(rows[key], attributes["id"])
        if len(rows) and positions.null_count == len(rows) and len(ids) == 1:
            raise InputError(
                "None of the exported ids is in --attributes. Are they spelled alike? "
                "--set numbers.region=ES, for example, merges spellings."
            )
        for label, column in zip(with_prefix(names, rows.column_names), columns, strict=True):
            rows = rows.append_column(label, column.take(positions))
    return rows


def _typed(name: str, texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column to numbers or dates, if that loses no value and no time of day."""
    kind, numbers = parse_column(name, texts)
    typed = pa.array(numbers, from_pandas=True)
    if kind not in ("number", "date") or (np.isnan(numbers) & ~is_missing(texts)).any():
        return texts
    if kind == "date":
        has_times = pc.any(pc.match_substring(texts, ":")).as_py()
        return texts if has_times else typed.cast(pa.int32()).cast(pa.date32())
    return typed.cast(pa.int64()) if pc.all(pc.equal(pc.floor(typed), typed)).as_py() else typed


def _meets(run: Run, rows: pa.Table, condition: str) -> pa.ChunkedArray:
    """Return whether each row meets a condition on its own column, or its group's or id's.

    Text that holds numbers, dates or flags is compared as those, and other text without case.
    """
    if not (parts := re.fullmatch(f"(.+?) *({'|'.join(COMPARISONS)}) *(.+)", condition)):
        raise InputError("--where takes a column, one of = != < <= > >=, and a value: kind=home.")
    name, sign, text = parts.groups()
    column = _column(run, rows, name)
    if pa.types.is_string(column.type):
        kind, numbers = parse_column(name, column)
        if kind == "category" and sign in ("=", "!="):
            _warn_if_absent(name, column, text)
            return COMPARISONS[sign](pc.utf8_lower(column), text.lower())
        column = pa.array(numbers, from_pandas=True)
    elif pa.types.is_date(column.type):
        kind, column = "date", column.cast(pa.int32())
    elif pa.types.is_boolean(column.type):
        kind, column = "flag", column.cast(pa.int8())
    else:
        kind = "category" if pa.types.is_list(column.type) else "number"
    value = parse_value(text, kind)
    if np.isnan(value) and len(rows):
        other = (
            f" Your own is attribute_{name}." if f"attribute_{name}" in rows.column_names else ""
        )
        raise InputError(
            f"--where: the condition does not suit {name}, which {HOLDS[kind]}.{other}"
        )
    return COMPARISONS[sign](column, value)


def _warn_if_absent(name: str, column: pa.ChunkedArray, text: str) -> None:
    """Warn of a value that no row has, which is probably mistyped, and list the others if few."""
    values = pc.unique(column).drop_null()
    if len(values) and text.lower() not in pc.utf8_lower(values).to_pylist():
        is_few = len(values) <= MAX_VALUES_LISTED
        listed = f" They have: {', '.join(sorted(values.to_pylist()))}." if is_few else ""
        message = f"--where: none of the rows has that {name}.{listed}"
        warnings.warn(mask_numbers(message), stacklevel=2)


def _column(run: Run, rows: pa.Table, name: str) -> pa.ChunkedArray:
    if name in rows.column_names:
        return rows[name]
    for key, tables in DETAILS.items():
        for table in tables if key in rows.column_names else ():
            if table in run and name in TABLES[table].columns:
                return looked_up(rows[key], *run.read(table, [key, name]).columns)
    raise InputError(
        f"--where: there is no column {name}. The table has: {', '.join(rows.column_names)}. "
        "For an attribute, add --attributes FILE."
    )

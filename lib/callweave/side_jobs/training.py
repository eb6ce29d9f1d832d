"""The stage of `churn` that builds `training`: each own line in each month, and whether it left."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.churn.inputs import NETWORK, USAGE, Month, inputs_of, likely_successors
from callweave.errors import InputError
from callweave.ingest.attribute_table import by_id, is_among, looked_up, parse_column, with_prefix
from callweave.ingest.attributes import Attributes, is_nearly_unique
from callweave.ingest.detect.headers import canonical_name, names_for_message
from callweave.ingest.listings import Listing
from callweave.measures.attribute_kinds import Kind, as_days, is_missing
from callweave.measures.drift import has_older_features
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.runner.workspace import Workspace
from callweave.results.run import Run, open_run, reach
from callweave.results.series import run_folders
from callweave.settings.months import shift_month
from callweave.storage.registry import TABLES
from callweave.storage.run_format import MANIFEST

MIN_MONTHS = 3  # to fit on, to test on, and to rank
MIN_LEAVERS = 30  # to fit on, and as many to test on. With fewer, an AUC is unsure by 0.1.
MAX_LEAVING = 0.5  # of the lines in a month
MAX_UNSEEN = 0.05  # Warn if more of the leavers were no own line in the month before they left.
OUTCOME_NAMES = ("lefton", "churn", "churned", "churndate")
KEYS = [*TABLES["training"].columns, "community", "circle"]


@dataclass(frozen=True)
class Examples:
    """The number of `lines` in each month of `training`, and the `kinds` of the attributes."""

    lines: dict[str, int]
    kinds: dict[str, Kind]


def open_series(root: str) -> dict[str, Run]:
    """Return the finished runs of a series by month, in order.

    Raises:
        InputError: There are too few, or one lacks `features`.
    """
    files, path = reach(root)
    finished = (open_run(f) for f in run_folders(files, path) if files.exists(f"{f}/{MANIFEST}"))
    runs = {run.manifest["period"]: run for run in finished if run.manifest.get("period")}
    if len(runs) < MIN_MONTHS:
        raise InputError(
            f"{root}: churn needs a series of {MIN_MONTHS} months or more, to fit, to test and to "
            f"rank, and this has {len(runs)}. Add months with callweave refresh."
        )
    if lacking := [period for period, run in runs.items() if "features" not in run]:
        raise InputError(
            f"{root}: {lacking[0]} has no features. Refresh it with `features` among --methods, "
            "and --overwrite."
        )
    return dict(sorted(runs.items()))


def _load(run: Workspace, found: Findings) -> Examples:
    return Examples(found.metrics["lines"], found.metrics["attribute_kinds"])


@stage("training", "Describing each line in each month", writes=["latest"], gives=_load)
def training(
    run: Workspace, *, runs: dict[str, Run], leavers: Listing, attributes: Attributes | None
) -> Findings:
    """Write `training`, and `latest` with the same inputs for the lines of the last month.

    A month's inputs come from its own run, the one before, and the leavers up to its last day.

    Raises:
        InputError: There are too few leavers to fit or to test on.
    """
    found, latest = Findings(warnings=sorted(leavers.notes)), max(runs)
    left = _leavers_by_month(run, leavers, found)
    facts, kinds = _attributes(run, attributes, found)
    if older := [period for period, r in runs.items() if has_older_features(r.manifest)]:
        found.warnings.append(
            f"{', '.join(older)}: the features are those of callweave 0.2.0, which misses real "
            "households. For months that are measured alike, refresh them with --overwrite."
        )

    def leavers_of(test: pc.Expression) -> pa.Array:
        return left.filter(test)["id"].combine_chunks()

    when = pc.field("month")
    months = {p: Month(r.read, list(r), leavers_of(when == p)) for p, r in runs.items()}
    returned = {
        p: likely_successors(m)["old_id"] for p, m in months.items() if "successors" in m.tables
    }
    sizes, counts, came_back = {}, {}, 0
    for period, month in months.items():
        own = _own_lines(runs[period], facts, left, found)
        lines = own.filter(~pc.field("id").isin(leavers_of(when <= period))).sort_by("id")
        inputs = inputs_of(month, months.get(shift_month(period, -1)), own, lines)
        ids = lines["id"]
        columns = {n: pa.array(x, pa.float32(), from_pandas=True) for n, x in inputs.items()}
        columns |= {name: looked_up(ids, facts["id"], facts[name]) for name in kinds if facts}
        if period == latest:
            groups = {
                "community": lines["community"],
                "circle": looked_up(ids, *month.households().columns),
            }
            run.work.from_driver("latest", pa.table({"id": ids} | groups | columns))
            break
        has_left = pc.is_in(ids, leavers_of(when == shift_month(period, 1)))
        if not (count := pc.sum(has_left).as_py()):  # The list does not reach so far.
            found.warnings.append(
                f"{period} is left out, as no line is listed as leaving in the month after it."
            )
            continue
        later = [chunk for p, old in returned.items() if p > period for chunk in old.chunks]
        is_back = pc.and_(has_left, pc.is_in(ids, pa.chunked_array(later, pa.string())))
        is_back = is_back if any(p > period for p in returned) else pa.nulls(len(ids), pa.bool_())
        labels = {
            "period": pa.repeat(period, len(ids)),
            "left_next": has_left,
            "came_back": is_back,
        }
        run.work.append("training", pa.table({"id": ids} | labels | columns))
        sizes[period], counts[period] = len(ids), count
        came_back += pc.sum(is_back).as_py() or 0
    _check_enough(sizes, counts, leavers)
    if later_ones := len(leavers_of(when > latest)):
        found.warnings.append(
            f"{later_ones:,} leavers left after {latest}, the series' last month. That was not "
            "known then, so they are ranked like the others."
        )
    found.warnings += _coverage_warnings(list(runs), counts, left, facts)
    found.warnings = list(dict.fromkeys(found.warnings))
    found.metrics = {"lines": sizes, "leavers": counts, "latest": latest, "attribute_kinds": kinds}
    found.metrics |= {"came_back": came_back} if returned else {}
    return found


def _leavers_by_month(run: Workspace, leavers: Listing, found: Findings) -> pa.Table:
    """Return each leaver's `id`, and the `month` of its first `left_on`."""
    path = leavers.inputs[0]["path"]
    if not (named := [name for name in leavers.columns if canonical_name(name) == "lefton"]):
        raise InputError(
            f"{path}: there is no column left_on (found: {names_for_message(leavers.columns)}). "
            "The list needs an id and the date on which each line left."
        )
    cells = run.work.collect("leavers", leavers.cells.where(leavers.cells.attribute.isin(named)))
    cells = cells.filter(~is_missing(cells["value"]))
    days = as_days(cells["value"].combine_chunks())
    if unread := int(np.isnan(days).sum()):
        raise InputError(
            f"{path}: {unread:,} values of left_on are no date, or do not show whether the day or "
            "the month comes first. Write them as 2026-01-31."
        )
    if undated := leavers.ids.distinct().count() - len(pc.unique(cells["id"])):
        found.warnings.append(
            f"{undated:,} ids in --leavers have no left_on, and count as not having left. If they "
            "have, give their dates: they are now learned from as stayers, and ranked."
        )
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(str)
    first = pa.table({"id": cells["id"], "month": pa.array(months, pa.string())}).group_by("id")
    return first.aggregate([("month", "min")]).rename_columns({"month_min": "month"})


def _attributes(
    run: Workspace, attributes: Attributes | None, found: Findings
) -> tuple[pa.Table | None, dict[str, Kind]]:
    """Return `id` with each usable attribute as numbers or as text, and the kind of each."""
    if not attributes:
        return None, {}
    cells = run.work.collect("attributes", attributes.cells)
    texts = by_id(cells, attributes.names, attributes.listing.inputs[0]["path"])
    columns, kinds = {"id": texts["id"]}, {}
    for name, label in zip(
        attributes.names, with_prefix(attributes.names, [*KEYS, *USAGE, *NETWORK]), strict=True
    ):
        column = texts[name]
        kind, numbers = parse_column(name, column)
        values, ids = pc.count_distinct(column).as_py(), pc.count(column).as_py()
        if canonical_name(name) in OUTCOME_NAMES:
            found.warnings.append(f"The attribute {name} is left out, as it is what is predicted.")
        elif not ids or (kind == "category" and is_nearly_unique(values, ids)):
            found.warnings.append(
                f"The attribute {name} is left out: it is empty, or nearly all its texts differ."
            )
        else:
            columns[label] = column if kind == "category" else pa.array(numbers, from_pandas=True)
            kinds[label] = kind
    return pa.table(columns), kinds


def _own_lines(month: Run, facts: pa.Table | None, left: pa.Table, found: Findings) -> pa.Table:
    """Return the rows of `features` of the operator's own lines, without service numbers.

    Today's list of lines may lack those that have left, so every leaver counts as own.
    """
    rows = month.read("features")
    if "community" not in rows.column_names:  # Release 0.2.0 has these only in `assignments`.
        placed = month.read("assignments", ["id", "community", "on_net"])
        for name in placed.column_names[1:]:
            rows = rows.append_column(name, looked_up(rows["id"], placed["id"], placed[name]))
    rows = rows.filter(~is_among("id", month.read("excluded", ["id"])["id"]))
    if "on_net" in month.manifest["metrics"]:
        return rows.filter(pc.field("on_net") | is_among("id", left["id"]))
    if facts:
        return rows.filter(is_among("id", facts["id"]) | is_among("id", left["id"]))
    found.warnings.append(
        "The series was made without --subscribers, and there are no --attributes, so every number "
        "counts as your own. Other networks' numbers never leave, which flatters the figures."
    )
    return rows


def _coverage_warnings(
    periods: list[str], counts: dict[str, int], left: pa.Table, facts: pa.Table | None
) -> Iterator[str]:
    """Warn of a gap in the series, and of leavers that the calls or the attributes lack."""
    if gaps := [p for p in (shift_month(p, 1) for p in periods[:-1]) if p not in periods]:
        yield f"The series lacks {', '.join(gaps)}, so the month after has fewer inputs."
    listed = left.filter(pc.field("month").isin([shift_month(period, 1) for period in counts]))
    if (unseen := len(listed) - sum(counts.values())) > MAX_UNSEEN * len(listed):
        yield (
            f"{unseen:,} of the {len(listed):,} leavers had no call in the month before they left, "
            "and are not learned from. If they are spelled unlike the calls, they count as stayers "
            "and the figures are wrong: make the series with numbers.region."
        )
    if facts and 2 * len(listed.filter(is_among("id", facts["id"]))) < len(listed):
        yield "Most leavers are not in --attributes. Give a table that still has those who left."


def _check_enough(sizes: dict[str, int], counts: dict[str, int], leavers: Listing) -> None:
    path = leavers.inputs[0]["path"]
    *earlier, tested = list(counts.values()) or [0]
    if min(sum(earlier), tested) < MIN_LEAVERS:
        raise InputError(
            f"{path}: {sum(earlier):,} lines left in the months to fit on, and {tested:,} in the "
            f"month to test on. Each takes {MIN_LEAVERS} leavers or more. Add months, "
            "and check that the list covers them and spells numbers as the calls do."
        )
    if any(counts[period] > MAX_LEAVING * sizes[period] for period in counts):
        raise InputError(f"{path}: most lines left in one month. List only leavers, with left_on.")

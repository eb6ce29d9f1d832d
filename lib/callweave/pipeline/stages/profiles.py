"""Build `profiles`: how each community's own lines differ from everyone, in every attribute."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.graph.attributes import count_attribute_values
from callweave.ingest.attributes import is_nearly_unique
from callweave.ingest.detect.headers import words_of
from callweave.measures import profiles
from callweave.measures.attribute_kinds import Parsed, as_numbers, is_missing, parse_values
from callweave.measures.bands import value_labels
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.stages.context import Context
from callweave.settings.methods import ProfileSettings
from callweave.storage.registry import ATTRIBUTES

SCHEMA = pa.schema(
    {
        "community": pa.int64(),
        "attribute": pa.string(),
        "value": pa.string(),
        "members": pa.int64(),
        "mean": pa.float64(),
        "overall": pa.float64(),
        "is_notable": pa.bool_(),
        "kind": pa.string(),
        "known": pa.int64(),
    }
)


LABELS = pa.schema(
    {"attribute": pa.string(), "value": pa.string(), "label": pa.string(), "band": pa.int64()}
)


def write_profiles(run: Context, found: Findings) -> None:
    """Write `profiles` and `_attributes`. An attribute gets metrics, or a warning."""
    assert run.attributes
    members = run.work.read("assignments")
    members = members.where(F.col("on_net")) if "subscribers" in run.listings else members
    cells = run.work.collect("member_values", count_attribute_values(members, run.attributes.cells))
    described, found.metrics["profiles"] = [], {}
    for name in run.attributes.names:
        rows = cells.filter(pc.field("attribute") == name)
        summary = run.attributes.summaries.get(name)
        if not summary:
            found.warnings.append(
                f"The attribute {name} is empty, or holds lists, and is left out."
            )
        elif summary.cells > summary.ids:
            found.warnings.append(
                f"The attribute {name} is left out: some ids have two values. Keep one row each."
            )
        elif not len(rows):
            found.warnings.append(
                f"No member of a community has a value for {name}. "
                "Are the ids spelled alike in the attributes and the calls?"
            )
        else:
            described += _profile(name, rows, run.settings.profiles, found)
    tables = [SCHEMA.empty_table(), *(profile for profile, _ in described)]
    run.work.from_driver("profiles", pa.concat_tables(tables))
    if described and run.settings.profiles.keep_by_id:
        _write_by_id(run, pa.concat_tables(labels for _, labels in described))
        found.metrics["has_attributes"] = True


def _write_by_id(run: Context, labels: pa.Table) -> None:
    """Write `_attributes`: the label of each value of the ids that are in the log."""
    assert run.attributes
    cells = run.attributes.cells.join(run.work.read("assignments").select("id"), "id")
    rows = run.work.from_driver("value_labels", labels).join(cells, ["attribute", "value"])
    labelled = rows.select("id", "attribute", F.col("label").alias("value"), "band")
    run.work.write_sorted(ATTRIBUTES, labelled, "id")


def _profile(
    name: str, rows: pa.Table, settings: ProfileSettings, found: Findings
) -> list[tuple[pa.Table, pa.Table]]:
    """Return one attribute's rows of `profiles` and its values' labels, or nothing if it has none.

    `rows` counts its `members` by `community` and `value`.
    """
    texts = pc.unique(rows["value"]).sort()
    communities, row = np.unique(rows["community"], return_inverse=True)
    counts = csr_array((rows["members"].to_numpy(), (row, pc.index_in(rows["value"], texts))))
    kind, numbers = _parsed(name, texts, counts, settings)
    uses, is_read = counts.sum(axis=0), ~np.isnan(numbers)
    if kind == "category":
        if is_nearly_unique(len(texts), uses.sum()) and name not in settings.categories:
            found.warnings.append(
                f"The attribute {name} is left out: nearly every id has another value, and those "
                "are no numbers or dates. Write dates as 2026-01-31."
            )
            return []
        profile = profiles.profile_of_values(counts)
    elif not is_read.any():
        found.warnings.append(
            f"The attribute {name} is left out, as none of its values is a number."
        )
        return []
    elif kind == "flag":
        both = profiles.profile_of_values(counts @ csr_array(numbers[:, None] == [1, 0], dtype=int))
        of_yes = profiles.Profile(*(column[both.value == 0] for column in both))
        profile = of_yes._replace(members=of_yes.known)
    else:
        profile = profiles.profile_of_numbers(counts[:, is_read], numbers[is_read])
    if kind != "category" and (unread := uses[~is_read & ~is_missing(texts)].sum()):
        found.warnings.append(
            f"{unread:,} values of the attribute {name} are no {kind}, and are left out."
        )
    notable = len(np.unique(profile.community[profile.is_notable]))
    found.metrics["profiles"][name] = {"kind": kind, "notable": notable}
    columns = profile._asdict() | {
        "community": communities[profile.community],
        "attribute": pa.repeat(name, len(profile.value)),
        "value": texts.take(profile.value) if kind == "category" else pa.nulls(len(profile.value)),
        "mean": profile.mean.round(6),
        "overall": profile.overall.round(6),
        "kind": pa.repeat(kind, len(profile.value)),
    }
    labels, bands = value_labels(texts, Parsed(kind, numbers), uses)
    labelled = pa.table([pa.repeat(name, len(texts)), texts, labels, bands], schema=LABELS)
    table = pa.table(columns).select(SCHEMA.names).cast(SCHEMA)
    return [(table, labelled.filter(labels.is_valid()))]


def _parsed(name: str, texts: pa.Array, counts: csr_array, settings: ProfileSettings) -> Parsed:
    """Take an attribute's kind from the settings, or else from its values and where they lie."""
    if name in settings.numbers:
        return Parsed("number", as_numbers(texts))
    kind, numbers = parse_values(texts, set(words_of(name)), counts.sum(axis=0))
    is_read = ~np.isnan(numbers)
    is_code = kind == "number" and profiles.clump_like_codes(counts[:, is_read], numbers[is_read])
    return Parsed("category" if is_code or name in settings.categories else kind, numbers)

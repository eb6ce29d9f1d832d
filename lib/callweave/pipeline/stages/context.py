"""What the stages of a job that reads a call log are given: its inputs, and the earlier run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.graph.components import Components
from callweave.graph.nodes import NODE_COLUMNS, as_nodes
from callweave.graph.ties import REQUIRED_COLUMN
from callweave.ingest.attributes import Attributes
from callweave.ingest.cells import Cells
from callweave.ingest.erased import Erased
from callweave.ingest.key import Key
from callweave.ingest.listings import Listing
from callweave.ingest.log import CallLog
from callweave.linalg.threads import available_cpus
from callweave.pipeline.runner.workspace import Workspace
from callweave.pipeline.stages.previous_run import PreviousRun
from callweave.settings.section import Weighting
from callweave.settings.tree import DEFAULT_EPSILON, Settings
from callweave.storage.registry import TABLES

MAX_STAGES_AT_ONCE = 4
# The methods whose results a method draws on, and which therefore run with it.
REQUIRED_METHODS = {
    "features": ("spectral", "circles"),
    "suspects": ("spectral", "spoken", "autopart"),
}
# Setting `ties.rule=mutual`, the rule of release 0.1.0, also selects these defaults of that
# release, so that its tables are reproduced. Each is a section, a key and a value. The user's own
# value takes precedence.
FIRST_RELEASE_DEFAULTS = (
    ("spectral", "rules", "0.2.0"),
    ("spectral", "algorithm", "refined"),
    ("spoken", "order", "size"),
    ("autopart", "spectral_start", False),
)


@dataclass(frozen=True)
class Context(Workspace):
    """The object that each stage is given in a job that reads a call log.

    Attributes:
        log: The opened call log.
        listings: The attributes and lists of ids that were given, by their keys in the manifest.
        attributes: The subscribers' attributes, if they were given.
        key: The key for pseudonyms, if numbers are hidden.
        period: The month, in a refresh.
        previous: The run to warm-start from and to compare with.
        id_source: The run whose group ids are kept. It is `previous` if there is one. When the
            first period of a series is redone, or one is added before it, it is the earliest
            finished period.
        first_ids: For each kind of group, the first id to give to one that inherits none.
        cells: The operator's cells, if they were given.
        day_words: The integers in which the scan first tries to hold each pair's days.
        erased: The ids to leave out of every table.
    """

    log: CallLog
    listings: dict[str, Listing]
    attributes: Attributes | None
    key: Key | None
    period: str | None
    previous: PreviousRun | None
    id_source: PreviousRun | None
    first_ids: dict[str, int]
    cells: Cells | None
    day_words: int
    erased: Erased

    def check(self) -> None:
        """Refuse unavailable GraphFrames or unusable attributes, before any stage has run."""
        if self.settings.components.engine == "graphframes":
            self.engine.require_graphframes()
        if self.attributes:
            _ = self.attributes.categories  # Reading the property raises if they are unusable.
            named = {*self.settings.profiles.numbers, *self.settings.profiles.categories}
            if unknown := sorted(named - set(self.attributes.names)):
                raise InputError(
                    f"The settings under `profiles` name {unknown[0]}, which is no attribute. "
                    "Spell it as the header of --attributes does."
                )

    def stages_at_once(self, metrics: Mapping[str, Any]) -> int:
        """Allow a stage for each thread, as far as the budget holds the matrix's need for each."""
        need = metrics.get("matrix_gb", math.inf) * 2**30
        threads = self.settings.driver.threads or available_cpus()
        return min(threads, MAX_STAGES_AT_ONCE, int(self.budget / max(need, 1)))

    @property
    def components(self) -> Components:
        """Finds connected components in the way that the settings choose."""
        return Components(self.work, self.settings.components)

    def inherits(self, table: str) -> bool:
        """Return whether there is an `id_source`, and it has this table."""
        return bool(self.id_source and self.id_source.stored_name(table))

    def earlier(self, table: str) -> DataFrame:
        """Return a table that the run `inherits`, with nodes in place of ids.

        Raises:
            LookupError: The stage does not declare that it inherits the table.
        """
        if not self.stage or table not in self.stage.inherits:
            raise LookupError(f"The stage reads the earlier {table}, and does not declare it.")
        assert self.id_source
        rows = self.id_source.tables.read(self.id_source.stored_name(table) or table)
        return as_nodes(rows, self.settings.seed)

    def with_ids(self, table: str, rows: DataFrame) -> DataFrame:
        """Turn the columns of nodes into the ids that a registered table has there."""
        for name in TABLES[table].ids:
            node = NODE_COLUMNS[name]
            ids = self.work.read("nodes").select(F.col("node").alias(node), F.col("id").alias(name))
            # The ids come first in the join, because Sail holds the first table in memory.
            rows = ids.join(rows, node).select([name if c == node else c for c in rows.columns])
        return rows

    def write_with_ids(self, table: str, rows: DataFrame | pa.Table) -> None:
        """Write a registered table from rows by node. The driver's stay as `<table>_by_node`."""
        if isinstance(rows, pa.Table):
            rows = self.work.from_driver(f"{table.replace('/', '_').lstrip('_')}_by_node", rows)
        if TABLES[table].in_lookup:
            self.work.write_sorted(table, self.with_ids(table, rows), "id")
        else:
            self.work.write(table, self.with_ids(table, rows))

    def if_own_lines_known(self, column: NDArray) -> pa.Array:
        """Return a column about the operator's own lines, which is null without --subscribers."""
        values = pa.array(column)
        return values if "subscribers" in self.listings else pa.nulls(len(values), values.type)


def resolve_settings(settings: Settings, log: CallLog, rule_for_calls: str = "likely") -> Settings:
    """Replace the `auto` settings that depend on the input by definite values.

    These are the tie rule, the weighting, whether service numbers are excluded, and SCAN's
    threshold. The `REQUIRED_METHODS` are added too.

    Args:
        settings: The settings as the user gave them.
        log: The opened input, which may be a call log or an edge list.
        rule_for_calls: The tie rule that `ties.rule=auto` stands for in a call log.

    Returns:
        A copy of the settings with those values filled in.

    Raises:
        InputError: The tie rule or the weighting does not suit the input or the command.
    """
    rule: str = settings.ties.rule
    if rule == "auto":
        rule = rule_for_calls if log.kind == "calls" else "any"
    elif rule == "likely" and (log.kind, rule_for_calls) != ("calls", "likely"):
        raise InputError(
            "ties.rule=likely is for the call logs of run, refresh and compare. "
            "Use --set ties.rule=mutual or --set ties.rule=any"
        )
    changes: dict[str, dict[str, Any]] = {
        "ties": {"rule": rule, "weight": resolve_weighting(settings.ties.weight, log, rule)},
        "exclude": {"rules": log.kind == "calls"} if settings.exclude.rules is None else {},
        "scan": {} if rule == "likely" else {"epsilon": settings.scan.epsilon or DEFAULT_EPSILON},
    }
    # Asking for `mutual`, the rule of release 0.1.0, also selects that release's other defaults.
    for section, key, value in FIRST_RELEASE_DEFAULTS if settings.ties.rule == "mutual" else ():
        if key not in getattr(settings, section).model_fields_set:
            changes[section] = changes.get(section, {}) | {key: value}
    sections = {name: getattr(settings, name).updated(c) for name, c in changes.items()}
    required = (other for name in settings.methods for other in REQUIRED_METHODS.get(name, ()))
    methods = tuple(dict.fromkeys((*settings.methods, *required)))
    return settings.model_copy(update=sections | {"methods": methods})


def resolve_weighting(weight: Weighting, log: CallLog, rule: str) -> Weighting:
    """Return the weighting of ties to use, choosing one by the log and tie rule if it is `auto`.

    Raises:
        InputError: The weighting needs a column, such as the cost, that the log lacks.
    """
    if weight in REQUIRED_COLUMN and not log.has(REQUIRED_COLUMN[weight]):
        raise InputError(
            f"{log.name}: ties.weight={weight} needs a {REQUIRED_COLUMN[weight]} column, "
            "and there is none. Choose another, such as --set ties.weight=jaccard"
        )
    if weight != "auto":
        return weight
    return "listed" if log.has("weight") else "probability" if rule == "likely" else "unweighted"

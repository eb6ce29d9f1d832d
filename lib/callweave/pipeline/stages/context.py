"""The state that the stages of one run share, and the resolution of `auto` settings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import anti_join
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.graph.collect import Matrix, bytes_needed
from callweave.graph.components import connected_components
from callweave.graph.exclusion import drop_excluded
from callweave.graph.nodes import with_nodes
from callweave.graph.ties import REQUIRED_COLUMN
from callweave.ingest.attributes import categories_of
from callweave.ingest.key import Key
from callweave.ingest.listings import Listing
from callweave.ingest.log import CallLog
from callweave.pipeline.runner.workspace import Workspace
from callweave.pipeline.stages.previous_run import PreviousRun
from callweave.settings.section import Weighting
from callweave.settings.tree import DEFAULT_EPSILON, Settings

# Setting `ties.rule=mutual`, the rule of release 0.1.0, also selects these defaults of that
# release, so that its tables are reproduced. Each is a section, a key and a value. The user's own
# value takes precedence.
FIRST_RELEASE_DEFAULTS = (
    ("spectral", "algorithm", "refined"),
    ("spoken", "order", "size"),
    ("autopart", "spectral_start", False),
)


@dataclass
class Context(Workspace):
    """The object that each stage is given in a job that reads a call log.

    Attributes:
        log: The opened call log.
        listings: The attributes and lists of ids that were given, by their keys in the manifest.
        key: The key for pseudonyms, if numbers are hidden.
        period: The month, in a refresh.
        previous: The run to warm-start from and to compare with.
        id_source: The run whose group ids are kept. It is `previous` if there is one. When the
            first period of a series is redone, or one is added before it, it is the earliest
            finished period.
        first_ids: For each kind of group, the first id to give to one that inherits none.
    """

    log: CallLog
    listings: dict[str, Listing]
    key: Key | None
    period: str | None
    previous: PreviousRun | None
    id_source: PreviousRun | None
    first_ids: dict[str, int]

    def check(self) -> None:
        """Refuse unavailable GraphFrames or unusable attributes, before any stage has run."""
        if self.settings.components.engine == "graphframes":
            self.engine.require_graphframes()
        if "attributes" in self.listings:
            _ = self.categories  # Reading the property raises if the attributes are unusable.

    def in_subfolder(self, folder: str) -> "Context":
        """Return a copy of the context with its tables in a subfolder, for reading a second log."""
        return replace(self, work=Tables(self.engine, self.work.path(folder)))

    def inherits(self, table: str) -> bool:
        """Return whether there is a run to keep group ids from, and it has this table."""
        return self.id_source is not None and self.id_source.has(table)

    @property
    def n_small_communities(self) -> int:
        """The number of small components that become communities of their own.

        A component is small if it has fewer nodes than `components.min_size`. Under the tie rule
        `likely`, the number is 0 if any larger component exists, because the small ones are then
        only fragments of groups that the log does not show in full.
        """
        are_fragments = self.settings.ties.rule == "likely" and self.metric("matrix_nodes")
        return 0 if are_fragments else self.metric("small_components")

    def kept_edges(self) -> DataFrame:
        """Return the table `edges`, without the edges of excluded numbers."""
        edges = self.work.read("edges")
        return (
            drop_excluded(edges, self.work.read("excluded")) if self.metric("excluded") else edges
        )

    def ties(self) -> DataFrame:
        """Return the table `ties`, with the node hashes `u` and `v` of its ends added."""
        return with_nodes(self.work.read("ties"), self.settings.seed)

    def without_small_components(self, pairs: DataFrame) -> DataFrame:
        """Drop the ties that lie in components too small to cluster.

        Both ends of a tie are in the same component, so only the end `u` is looked up.
        """
        return anti_join(pairs, "u", self.work.read("small").select("node"))

    def fits_driver(self, pairs: int, nodes: int) -> bool:
        """Return whether to find the components of a graph of this size on the driver.

        `components.engine` decides. Under `auto`, the graph must be within both the memory budget
        and `components.driver_ties`.
        """
        choice = self.settings.components
        is_small = pairs <= choice.driver_ties and bytes_needed(nodes, pairs) <= self.budget
        return choice.engine == "driver" or (choice.engine == "auto" and bool(is_small))

    def components(self, pairs: DataFrame, name: str) -> DataFrame:
        """Find a graph's connected components, on the driver if it fits and else on the engine.

        Args:
            pairs: The graph's edges `u` and `v`. They are assumed to fit if the run's ties do.
            name: The working table to store the result in.

        Returns:
            Each `node` with its `component`, which is named after its smallest node.
        """

        def fits(stored_pairs: DataFrame) -> bool:
            """Return whether the driver can hold these pairs, counting them only if necessary."""
            nodes = self.metric("subscribers")
            if self.fits_driver(self.metric("ties"), nodes):  # This bound saves a count.
                return True
            return self.fits_driver(count := stored_pairs.count(), min(count, nodes))

        return connected_components(pairs, name, work=self.work, fits_driver=fits)

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix of ties without the small components, collected once for all methods.

        Use it only if the run is within the memory budget.
        """
        return self.whole_matrix.without(self.work.to_driver("small")["node"].to_numpy())

    @cached_property
    def whole_matrix(self) -> Matrix:
        """The matrix of all ties, including the small components, collected to the driver once."""
        return Matrix.of(self.work.to_driver("node_ties"), directed=self.settings.ties.directed)

    @cached_property
    def categories(self) -> tuple[list[str], DataFrame]:
        """The names of the categorical attributes, and their `id`, `attribute` and `value` rows."""
        return categories_of(self.listings["attributes"])

    def communities_of(self, nodes: NDArray) -> NDArray | None:
        """Return each node's community, numbered from 1, with 0 for a node that has none.

        Return None if the run has no spectral clustering.
        """
        if not self.work.has("labels"):
            return None
        labels = self.work.to_driver("labels")
        rows = pc.index_in(pa.array(nodes), labels["node"].combine_chunks())
        return labels["community"].take(rows).fill_null(-1).to_numpy() + 1

    def with_ids(self, rows: DataFrame, node: str = "node", name: str = "id") -> DataFrame:
        """Replace a column of node hashes by the subscribers' ids, which become the first column.

        `node` names the column of hashes, and `name` the column of ids.
        """
        ids = self.work.read("nodes").select(F.col("node").alias(node), F.col("id").alias(name))
        others = [column for column in rows.columns if column != node]
        return rows.join(ids, node, "inner").select(name, *others)

    def write_with_ids(self, name: str, by_node: pa.Table) -> None:
        """Write a table from the driver under `name`, with its column `node` replaced by `id`."""
        self.work.write(name, self.with_ids(self.work.from_driver(f"{name}_by_node", by_node)))


def resolve_settings(settings: Settings, log: CallLog, rule_for_calls: str = "likely") -> Settings:
    """Replace the `auto` settings that depend on the input by definite values.

    These are the tie rule, the weighting, whether service numbers are excluded, and SCAN's
    threshold. The methods that `features` needs are added too.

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
            changes[section] = {key: value}
    sections = {name: getattr(settings, name).model_copy(update=c) for name, c in changes.items()}
    required = ("spectral", "circles") if "features" in settings.methods else ()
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

"""What the stages of one run share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import not_among
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.graph.collect import Matrix, bytes_needed
from callweave.graph.components import connected_components
from callweave.graph.exclusion import without
from callweave.graph.nodes import with_nodes
from callweave.graph.ties import NEEDS
from callweave.ingest.attributes import categories_of
from callweave.ingest.key import Key
from callweave.ingest.listings import Listing
from callweave.ingest.log import CallLog
from callweave.pipeline.runner.workspace import Workspace
from callweave.pipeline.stages.previous_run import Previous
from callweave.settings.section import Weighting
from callweave.settings.tree import USUAL_EPSILON, Settings

# Asking for the ties of 0.1.0 gives its tables, unless these are set as well.
AS_IN_FIRST_RELEASE = (
    ("spectral", "algorithm", "refined"),
    ("spoken", "order", "size"),
    ("autopart", "spectral_start", False),
)


@dataclass
class Context(Workspace):
    """The workspace of a job that reads a call log."""

    log: CallLog
    listings: dict[str, Listing]  # by their keys in the manifest, where given
    key: Key | None
    period: str | None  # the month of a refresh
    previous: Previous | None
    namesake: Previous | None  # whose ids are kept: the previous run, or a stand-in for one
    first_ids: dict[str, int]  # for a community, spoke or block that inherits none

    def check(self) -> None:
        if self.settings.components.engine == "graphframes":
            self.engine.require_graphframes()
        if "attributes" in self.listings:
            _ = self.categories

    def within(self, folder: str) -> "Context":
        """The same run with its tables in a subfolder, so that it can read a second log."""
        return replace(self, work=Tables(self.engine, self.work.path(folder)))

    def inherits(self, table: str) -> bool:
        return self.namesake is not None and self.namesake.has(table)

    @property
    def small_communities(self) -> int:
        """The number of small components that become communities.

        Beside a larger component of likely ties, they are only fragments of something unseen.
        """
        are_fragments = self.settings.ties.rule == "likely" and self.metric("matrix_nodes")
        return 0 if are_fragments else self.metric("small_components")

    def kept_edges(self) -> DataFrame:
        """Less those of excluded numbers."""
        edges = self.work.read("edges")
        return without(edges, self.work.read("excluded")) if self.metric("excluded") else edges

    def ties(self) -> DataFrame:
        return with_nodes(self.work.read("ties"), self.settings.seed)

    def pruned(self, pairs: DataFrame) -> DataFrame:
        """Less the pairs of small components."""
        return not_among(pairs, "u", self.work.read("small").select("node"))

    def fits_driver(self, pairs: int, nodes: int) -> bool:
        """Whether connected components may take the shortcut."""
        choice = self.settings.components
        is_small = pairs <= choice.driver_ties and bytes_needed(nodes, pairs) <= self.budget
        return choice.engine == "driver" or (choice.engine == "auto" and bool(is_small))

    def components(self, pairs: DataFrame, name: str) -> DataFrame:
        def fits(links: DataFrame) -> bool:
            nodes = self.metric("subscribers")
            if self.fits_driver(self.metric("ties"), nodes):  # which spares a count
                return True
            return self.fits_driver(count := links.count(), min(count, nodes))

        return connected_components(pairs, name, work=self.work, fits_driver=fits)

    @cached_property
    def matrix(self) -> Matrix:
        """Collected once for all methods. Only for a run that was not coarsened."""
        return self.whole_matrix.without(self.work.to_driver("small")["node"].to_numpy())

    @cached_property
    def whole_matrix(self) -> Matrix:
        """With the small components."""
        return Matrix.of(self.work.to_driver("links"), directed=self.settings.ties.directed)

    @cached_property
    def categories(self) -> tuple[list[str], DataFrame]:
        return categories_of(self.listings["attributes"])

    def communities_of(self, nodes: NDArray) -> NDArray | None:
        """Number each node's community from 1, with 0 for none. None if the run has found none."""
        if not self.work.has("labels"):
            return None
        labels = self.work.to_driver("labels")
        rows = pc.index_in(pa.array(nodes), labels["node"].combine_chunks())
        return labels["community"].take(rows).fill_null(-1).to_numpy() + 1

    def with_ids(self, rows: DataFrame, node: str = "node", name: str = "id") -> DataFrame:
        """Swap a column of nodes for their ids, as the first column."""
        ids = self.work.read("nodes").select(F.col("node").alias(node), F.col("id").alias(name))
        others = [column for column in rows.columns if column != node]
        return rows.join(ids, node, "inner").select(name, *others)

    def write_with_ids(self, name: str, by_node: pa.Table) -> None:
        self.work.write(name, self.with_ids(self.work.from_driver(f"{name}_by_node", by_node)))


def resolved(settings: Settings, log: CallLog, rule_for_calls: str = "likely") -> Settings:
    """Replace each `auto` that the input decides."""
    rule: str = settings.ties.rule
    if rule == "auto":
        rule = rule_for_calls if log.kind == "calls" else "any"
    elif rule == "likely" and (log.kind, rule_for_calls) != ("calls", "likely"):
        raise InputError(
            "ties.rule=likely is for the call logs of run, refresh and compare. "
            "Use --set ties.rule=mutual or --set ties.rule=any"
        )
    changes: dict[str, dict[str, Any]] = {
        "ties": {"rule": rule, "weight": resolved_weighting(settings.ties.weight, log, rule)},
        "exclude": {"rules": log.kind == "calls"} if settings.exclude.rules is None else {},
        "scan": {} if rule == "likely" else {"epsilon": settings.scan.epsilon or USUAL_EPSILON},
    }
    for section, key, value in AS_IN_FIRST_RELEASE if settings.ties.rule == "mutual" else ():
        if key not in getattr(settings, section).model_fields_set:
            changes[section] = {key: value}
    sections = {name: getattr(settings, name).model_copy(update=c) for name, c in changes.items()}
    required = ("spectral", "circles") if "features" in settings.methods else ()
    methods = tuple(dict.fromkeys((*settings.methods, *required)))
    return settings.model_copy(update=sections | {"methods": methods})


def resolved_weighting(weight: Weighting, log: CallLog, rule: str) -> Weighting:
    if weight in NEEDS and not log.has(NEEDS[weight]):
        raise InputError(
            f"{log.name}: ties.weight={weight} needs a {NEEDS[weight]} column, and there is none. "
            "Choose another, such as --set ties.weight=jaccard"
        )
    if weight != "auto":
        return weight
    return "listed" if log.has("weight") else "probability" if rule == "likely" else "unweighted"

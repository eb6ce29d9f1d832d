"""What the stages of one run share."""

from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.graph.collect import Matrix, as_matrix, check_budget
from callweave.graph.components import connected_components
from callweave.graph.nodes import with_nodes
from callweave.graph.ties import NEEDS
from callweave.ingest.attributes import categories_of
from callweave.ingest.key import Key
from callweave.ingest.listings import Listing
from callweave.ingest.log import CallLog
from callweave.pipeline.manifest import Findings
from callweave.settings.tree import Settings, Weighting
from callweave.storage.tables import Tables

DEFAULT_WEIGHTING: Weighting = "unweighted"  # docs/performance.md compares them


@dataclass
class Context:
    settings: Settings
    log: CallLog
    listings: dict[str, Listing]  # `attributes`, `exclude_list` and `keep_list`, where given
    key: Key | None
    work: Tables
    finished: dict[str, Findings] = field(default_factory=dict)

    def metric(self, name: str) -> int:
        """A count that an earlier stage reported."""
        return next(s.metrics[name] for s in self.finished.values() if name in s.metrics)

    def ties(self) -> DataFrame:
        return with_nodes(self.work.read("ties"), self.settings.seed)

    def components(self, pairs: DataFrame, name: str) -> DataFrame:
        choice = self.settings.components
        is_small = self.metric("ties") <= choice.driver_ties
        on_driver = choice.engine == "driver" or (choice.engine == "auto" and is_small)
        return connected_components(pairs, self.work, name, on_driver=on_driver)

    @cached_property
    def matrix(self) -> Matrix:
        """Collected on first use, once for all methods."""
        size = self.metric("matrix_nodes"), self.metric("matrix_ties")
        check_budget(*size, self.settings.driver.memory_gb)
        return as_matrix(self.work.to_driver("matrix"), directed=self.settings.ties.directed)

    @cached_property
    def categories(self) -> tuple[list[str], DataFrame]:
        return categories_of(self.listings["attributes"])

    def with_ids(self, rows: DataFrame, node: str = "node", name: str = "id") -> DataFrame:
        """Swap a column of nodes for their ids, as the first column."""
        ids = self.work.read("nodes").select(F.col("node").alias(node), F.col("id").alias(name))
        others = [column for column in rows.columns if column != node]
        return rows.join(ids, node, "inner").select(name, *others)

    def write_with_ids(self, name: str, by_node: pa.Table) -> None:
        self.work.write(name, self.with_ids(self.work.from_driver(f"{name}_by_node", by_node)))


def resolved(settings: Settings, log: CallLog) -> Settings:
    """Replace each `auto` that the input decides."""
    rule, weight = settings.ties.rule, settings.ties.weight
    if rule == "auto":
        rule = "mutual" if log.kind == "calls" else "any"
    if weight == "auto":
        weight = "listed" if log.has("weight") else DEFAULT_WEIGHTING
    if weight in NEEDS and not log.has(NEEDS[weight]):
        raise InputError(
            f"{log.name}: ties.weight={weight} needs a {NEEDS[weight]} column, and there is none. "
            "Choose another, such as --set ties.weight=jaccard"
        )
    rules = log.kind == "calls" if settings.exclude.rules is None else settings.exclude.rules
    return settings.model_copy(
        update={
            "exclude": settings.exclude.model_copy(update={"rules": rules}),
            "ties": settings.ties.model_copy(update={"rule": rule, "weight": weight}),
        }
    )

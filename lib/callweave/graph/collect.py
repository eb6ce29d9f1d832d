"""Bring the pruned matrix to the driver: integers and weights, never a phone number."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.errors import InputError
from callweave.spark.session import machine_memory

# Peak memory of the driver's Python over all three methods; docs/performance.md has the method.
BYTES_PER_TIE = 200
BYTES_PER_NODE = 1000


@dataclass(frozen=True)
class Matrix:
    """Row i is `nodes[i]`. Rows are in order of node, so no trace of the input's order is left."""

    nodes: NDArray[np.int64]
    weights: csr_array  # symmetric
    called: csr_array | None  # who called whom along the ties, if that was asked for


def small_components(components: DataFrame, min_size: int) -> DataFrame:
    """The `node` and `component` of those who need no clustering."""
    small = components.groupBy("component").count().where(F.col("count") < min_size)
    return components.join(small, "component", "left_semi").select("node", "component")


def pruned_matrix(ties: DataFrame, small: DataFrame) -> DataFrame:
    kept = ties.join(small.select(F.col("node").alias("u")), "u", "left_anti")
    return kept.select(
        "u",
        "v",
        F.col("weight").cast("float"),
        (F.col("calls_forward") > 0).alias("forward"),
        (F.col("calls_forward") < F.col("calls")).alias("backward"),
    )


def check_budget(nodes: int, ties: int, budget_gb: float | None) -> None:
    need = (nodes * BYTES_PER_NODE + ties * BYTES_PER_TIE) / 2**30
    budget = budget_gb or machine_memory() / 2**31
    if need > budget:
        raise InputError(
            f"The matrix of {nodes:,} subscribers and {ties:,} ties needs about {need:.2g} GB on "
            f"the driver, and its budget is {budget:.2g} GB. Give the driver that much memory "
            "beside its Java heap, and say so with --set driver.memory_gb=N"
        )


def as_matrix(table: pa.Table, *, directed: bool) -> Matrix:
    nodes, u, v = numbered(table["u"], table["v"])
    rows, columns = np.concatenate([u, v]), np.concatenate([v, u])
    shape = (len(nodes), len(nodes))
    weights = csr_array((np.tile(table["weight"].to_numpy(), 2), (rows, columns)), shape)
    called = None
    if directed:
        made = np.concatenate([table["forward"].to_numpy(), table["backward"].to_numpy()])
        called = csr_array((made[made], (rows[made], columns[made])), shape)
    return Matrix(nodes, weights, called)


def numbered(
    first: pa.ChunkedArray, second: pa.ChunkedArray
) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int32]]:
    """The distinct nodes in order, and both columns as positions among them."""
    nodes = pc.unique(pa.chunked_array(first.chunks + second.chunks, pa.int64())).sort()
    rows, columns = (pc.index_in(ends, nodes).to_numpy() for ends in (first, second))
    return nodes.to_numpy(), rows, columns

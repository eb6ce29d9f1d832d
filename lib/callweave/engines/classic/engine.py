"""Classic Spark as an engine. Only this package reaches for the SparkContext and the JVM."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from operator import itemgetter
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from callweave.engines.base import ComponentSearch, Mapper
from callweave.engines.classic.hadoop_files import of_session
from callweave.engines.classic.jars import load_graphframes
from callweave.engines.classic.session import COMPILE_LONG_METHODS, is_local
from callweave.engines.spark import SparkEngine
from callweave.errors import InputError
from callweave.storage.paths import literal

BROADCAST_THRESHOLD = "spark.sql.autoBroadcastJoinThreshold"
SHUFFLE_PARTITIONS = "spark.sql.shuffle.partitions"
LONGEST_COMPILED_METHOD = 8000  # bytes, unless Java is told to compile longer ones


class ClassicEngine(SparkEngine):
    name = "spark"
    is_connect = False

    def __init__(self, spark: SparkSession) -> None:
        if spark.version < "4" and not find_spec("distutils"):
            raise InputError(
                "Spark 3.5 needs distutils. Use Python 3.11, or: pip install setuptools"
            )
        super().__init__(spark, of_session(spark))
        self._context: Any = spark.sparkContext

    @property
    def parallelism(self) -> int:
        return self._context.defaultParallelism

    @property
    def broadcast_limit(self) -> int:
        heap = self._context._jvm.Runtime.getRuntime().maxMemory()
        if not self.is_on_this_machine:
            heap = min(heap, self._context._jsc.sc().executorMemory() << 20)
        return min(heap // 6, 2**29)

    @property
    def is_on_this_machine(self) -> bool:
        return is_local(self._context.master)

    @property
    def process_ids(self) -> list[int]:
        name = self._context._jvm.org.apache.spark.util.Utils.getProcessName()
        return [int(name.partition("@")[0])]

    def texts_table(self, texts: Sequence[str]) -> DataFrame:
        """`createDataFrame` would need Python on the executors."""
        as_strings = self._context._jvm.org.apache.spark.sql.Encoders.STRING()
        held = self.spark._jsparkSession.createDataset(list(texts), as_strings)
        return DataFrame(held.toDF(), self.spark).toDF("raw")

    def graphframes(self) -> ComponentSearch:
        return self._components

    def executors(self) -> Mapper:
        return self._map_on_executors

    def _run_settings(self, time_zone: str) -> dict[str, str]:
        wanted, conf = super()._run_settings(time_zone), self.spark.conf
        if self.is_on_this_machine and not conf.get(SHUFFLE_PARTITIONS, None):
            # Spark's 200 is sized for a cluster: on one machine, most of that work is overhead.
            wanted[SHUFFLE_PARTITIONS] = str(4 * self.parallelism)
        if not conf.get(BROADCAST_THRESHOLD, None):
            # This counts a table's bytes as Parquet, which are about a sixth of those in memory.
            wanted[BROADCAST_THRESHOLD] = str(self.broadcast_limit // 6)
        if not self._compiles_long_methods():  # they would be interpreted, at a third of the speed
            wanted["spark.sql.codegen.hugeMethodLimit"] = str(LONGEST_COMPILED_METHOD)
        return wanted

    def _compiles_long_methods(self) -> bool:
        conf, role = self._context.getConf(), "driver" if self.is_on_this_machine else "executor"
        keys = (f"spark.{role}.{kind}JavaOptions" for kind in ("default", "extra"))
        return any(COMPILE_LONG_METHODS in (conf.get(key) or "") for key in keys)

    @contextmanager
    def _components(
        self, edges: DataFrame, vertices: DataFrame, checkpoints: str
    ) -> Iterator[DataFrame]:
        if literal(checkpoints) != checkpoints:  # it takes its own folder for a glob
            raise InputError(
                "GraphFrames cannot work in a folder whose path holds any of * ? [ ] { }. "
                "Choose another --out, or: --set components.engine=driver"
            )
        load_graphframes(self.spark)
        from graphframes import GraphFrame

        callers_folder = self._context._jsc.sc().getCheckpointDir()
        self._context.setCheckpointDir(checkpoints)
        try:
            # Its rounds grow with the log of the size, even on long chains.
            graph = GraphFrame(vertices, edges)
            found = graph.connectedComponents(algorithm="randomized_contraction")
            try:
                yield found
            finally:
                found.unpersist()
        finally:
            getattr(self._context._jsc.sc(), "checkpointDir_$eq")(callers_folder)

    def _map_on_executors(self, function: Callable[[Any], Any], items: list) -> list:
        """The items come longest first, so they are dealt out to the tasks in turn."""
        tasks = min(len(items), 2 * self.parallelism)
        shares = [list(enumerate(items))[task::tasks] for task in range(tasks)]
        done = self._context.parallelize(shares, tasks).flatMap(
            lambda share: [(number, function(item)) for number, item in share]
        )
        return [result for _, result in sorted(done.collect(), key=itemgetter(0))]

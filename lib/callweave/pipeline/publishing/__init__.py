"""Copy a finished run's tables to a schema of Spark's catalog, one period at a time.

No catalog can change several tables in one atomic step, so a table `runs` lists the periods that
are complete. A period's row in it is removed first, then the period is replaced atomically in each
table, and the row is written last.

Start at `Schema`. `catalog_table` holds what differs between Hive, Delta and Iceberg. Writing the
run folder itself belongs in `runner`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.catalogs import name_parts, sql_name
from callweave.engines.portable.frames import with_match_flag
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.ingest.erased import Erased
from callweave.ingest.erased_ids import IS_ERASED, matching_form, with_erased_flag
from callweave.pipeline.publishing.catalog_table import PERIOD, CatalogTable
from callweave.pipeline.runner.resuming import Announce
from callweave.results.erasing import tests_of_text
from callweave.settings.tree import PublishSettings, Settings
from callweave.storage.paths import display_path
from callweave.storage.registry import TABLES, Table, public_tables
from callweave.storage.run_format import Manifest

RUNS = "runs"
RUNS_COLUMNS = {
    **dict.fromkeys(("fingerprint", "callweave_version", "finished"), "string"),
    **{"published": "timestamp", "folder": "string", "tables": "array<string>"},
    **{"calls": "bigint", "warnings": "int"},
}
# What keeps erased rows after they have left a table, by its format.
AFTER_ERASING = {
    "delta": "Delta keeps the old files until you run VACUUM on each table. Its log keeps their "
    "least and greatest ids for delta.logRetentionDuration.",
    "iceberg": "Iceberg keeps the old files until you call expire_snapshots, rewrite_manifests and "
    "remove_orphan_files for each table.",
    "hive": "The old files of the Hive tables are deleted. Column statistics in the metastore may "
    "hold an id until you compute them again.",
}
# Maps a word in the class name of a catalog's plug-in to the format of that catalog's tables.
FORMATS_OF_PLUGINS = {"iceberg": "iceberg", "delta": "delta", "unity": "delta"}


@dataclass(frozen=True)
class Schema:
    """The catalog schema that `--publish` names, with every table that a run may write to it."""

    engine: Engine
    settings: PublishSettings
    tables: dict[str, CatalogTable]

    @classmethod
    def open(
        cls, engine: Engine, settings: Settings, *, must_exist: bool = False
    ) -> "Schema | None":
        """Open the schema to publish to, and create it if it is absent.

        Call this before the run starts, so that an unusable schema is refused before any work.

        Args:
            settings: The run's settings, of which `publish.to` names the schema.
            must_exist: Whether to refuse a schema in which nothing was published, and create none.

        Returns:
            The schema, or None if nothing is to be published.

        Raises:
            InputError: The catalog cannot be used, or the schema has a table with one of our names
                that callweave did not create.
        """
        if not (name := settings.publish.to):
            return None
        engine.check_catalog(name)
        parts, asked_format = name_parts(name), settings.publish.format
        with _explaining_catalog_errors(
            name, "Check the name, and that Spark is set up with that catalog."
        ):
            engine.check_lasting_catalog(parts)
            if not must_exist and not engine.spark.catalog.databaseExists(sql_name(*parts)):
                engine.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {sql_name(*parts)}")
            table_format = (
                _format_of_catalog(engine, parts) if asked_format == "auto" else asked_format
            )
            table_rows = engine.spark.sql(f"SHOW TABLES IN {sql_name(*parts)}").collect()
            present = {row.tableName.lower() for row in table_rows if not row.isTemporary}
            tables = {
                table: CatalogTable(engine, (*parts, table), table_format, exists=table in present)
                for table in (*public_tables("run"), RUNS)
            }
            if must_exist and not any(table.exists for table in tables.values()):
                raise InputError(f"--publish {name}: no run is published there. Check the name.")
            if not (must_exist or tables[RUNS].exists):
                # This shows now, and not after the run, that such tables can be made.
                tables[RUNS].create(RUNS_COLUMNS)
        return cls(engine, settings.publish, tables)

    def publish(self, folder: str, manifest: Manifest, announce: Announce) -> None:
        """Replace the run's period in every table of the schema, and record it in `runs`.

        Nothing is done if `runs` already lists this same run.

        Args:
            announce: Shows each table while it is written.

        Raises:
            InputError: The run has no period, or the catalog refuses a table.
        """
        period = self.settings.period or period_of(manifest)
        runs = self.tables[RUNS]
        remedy = (
            f"The run in {display_path(folder)} is finished, and the same command publishes it."
        )
        with _explaining_catalog_errors(str(self.settings.to), remedy):
            if self._is_published(period, manifest):
                return
            runs.remove(period)
            stored, names = Tables(self.engine, folder), manifest["tables"]
            for number, name in enumerate(names, 1):
                with announce(f"Publishing {name}", number, len(names)):
                    self.tables[name].replace(period, stored.read(name))
            # An earlier run of this period may have published tables that this one lacks.
            for name in sorted(set(public_tables("run")) - set(names)):
                self.tables[name].remove(period)
            runs.replace(period, self._row_of_runs(folder, manifest))

    def erase(self, erased: Erased, *, dry_run: bool) -> dict[str, int]:
        """Remove the rows with an erased id from every period, and count them by table.

        A period is written anew without them. A DELETE would put the ids into the table's history.
        """
        removed: dict[str, int] = {}
        with _explaining_catalog_errors(str(self.settings.to), "Repeat the command."):
            for name, table in self.tables.items():
                if name == RUNS or not table.exists:
                    continue
                rows = _flagged(self.engine, table.read(), TABLES[name], erased)
                counts = dict(map(tuple, rows.where(IS_ERASED).groupBy(PERIOD).count().collect()))
                removed |= {name: sum(counts.values())} if counts else {}
                for period in () if dry_run else sorted(counts):
                    of_period = table.read().where(F.col(PERIOD) == period).drop(PERIOD)
                    rows = _flagged(self.engine, of_period, TABLES[name], erased)
                    table.replace(period, rows.where(~F.col(IS_ERASED)).drop(IS_ERASED))
                if not dry_run:
                    table.delete_replaced_files()
        return removed

    def still_to_do(self) -> list[str]:
        """Return a sentence for each format in the schema, on where erased rows linger."""
        kinds = {table.kind for table in self.tables.values() if table.exists}
        return [AFTER_ERASING[kind] for kind in sorted(kinds)]

    def _is_published(self, period: str, manifest: Manifest) -> bool:
        """Return whether the table `runs` shows that this very run is published for the period.

        A run is recognised by its fingerprint and the time at which it finished.
        """
        if not self.tables[RUNS].exists:
            return False
        period_rows = self.tables[RUNS].read().where(F.col(PERIOD) == period).collect()
        this_run = manifest["fingerprint"], manifest["finished"]
        return any((row.fingerprint, row.finished) == this_run for row in period_rows)

    def _row_of_runs(self, folder: str, manifest: Manifest) -> DataFrame:
        return self.engine.spark.range(1, numPartitions=1).select(
            *(F.lit(manifest[key]).alias(key) for key in ("fingerprint", "callweave_version")),
            F.lit(manifest["finished"]).alias("finished"),
            F.current_timestamp().alias("published"),
            F.lit(display_path(folder)).alias("folder"),
            F.array(*map(F.lit, manifest["tables"])).alias("tables"),
            F.lit(manifest["counts"]["accepted"]).cast("long").alias("calls"),
            F.lit(len(manifest["warnings"])).alias("warnings"),
        )


def _flagged(engine: Engine, rows: DataFrame, table: Table, erased: Erased) -> DataFrame:
    """Add `IS_ERASED` to a published table's rows. Free text is searched on the driver."""
    rows = with_erased_flag(rows, erased, *(matching_form(F.col(n)) for n in table.ids))
    for name, holds_an_id in tests_of_text(table, erased).items():
        texts = (row[0] for row in rows.select(name).dropna().distinct().collect())
        if found := list(filter(holds_an_id, texts)):
            rows = with_match_flag(rows, engine.texts_table(found).toDF(name), [name], "is_found")
            rows = rows.withColumn(IS_ERASED, F.col(IS_ERASED) | F.col("is_found")).drop("is_found")
    return rows


def period_of(manifest: Manifest) -> str:
    """Return the name of the period under which a run is published.

    It is the month of a refresh. For any other run it is the period that the settings ask for, or
    else the span of the calls' dates: `2026-02`, `2026-02-03` or `2026-01-15..2026-02-14`.

    Raises:
        InputError: The settings give no period, and the calls have no times.
    """
    if manifest["period"]:
        return manifest["period"]
    asked = manifest["settings"]["period"]
    days = sorted(manifest["quality"]["calls_by_day"])
    if asked["since"] and asked["before"]:
        since, before = (datetime.fromisoformat(asked[key]) for key in ("since", "before"))
        first, last = f"{since:%Y-%m-%d}", f"{before - timedelta(seconds=1):%Y-%m-%d}"
        is_month = since.day == before.day == 1 and since.time() == before.time() == time()
    elif days:
        first, last, is_month = days[0], days[-1], True
    else:
        raise InputError(
            "The run is finished, but its calls have no times, so it has no period to be "
            "published under. Run the same command with --set publish.period=2026-02, for example."
        )
    if is_month and first[:7] == last[:7]:  # The first 7 characters are `YYYY-MM`.
        return first[:7]
    return first if first == last else f"{first}..{last}"


def _format_of_catalog(engine: Engine, parts: list[str]) -> str:
    """Return `iceberg`, `delta` or `hive`: the table format that suits the schema's catalog.

    `parts` is the schema's name split at its dots. A single part means the current catalog.
    """
    catalog = parts[0] if parts[1:] else engine.spark.catalog.currentCatalog()
    if engine.is_on_databricks:
        return "delta"
    plugin = (engine.spark.conf.get(f"spark.sql.catalog.{catalog}", None) or "").lower()
    return next((kind for word, kind in FORMATS_OF_PLUGINS.items() if word in plugin), "hive")


@contextmanager
def _explaining_catalog_errors(name: str, remedy: str) -> Iterator[None]:
    """Turn Spark's refusal of a statement into an InputError with the schema, cause and remedy."""
    try:
        yield
    except PySparkException as error:
        if not isinstance(error, AnalysisException) and "DATA_SOURCE_NOT_FOUND" not in str(error):
            raise
        cause = str(error).splitlines()[0].split(". ")[0]
        raise InputError(f"--publish {name}: {cause}. {remedy}") from None

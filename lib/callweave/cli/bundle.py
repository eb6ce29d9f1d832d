"""`callweave bundle`: pack everything that an offline cluster needs into one folder."""

from typing import Annotated

from typer import Option


def bundle(
    out: Annotated[str, Option(metavar="DIR", help="The new local folder to write the bundle to.")],
    s3: Annotated[
        bool, Option("--s3", help="Include the jars that Spark needs for s3a:// paths.")
    ] = False,
    delta: Annotated[bool, Option("--delta", help="Include the jars of Delta Lake.")] = False,
    iceberg: Annotated[
        bool, Option("--iceberg", help="Include the jar of Apache Iceberg.")
    ] = False,
) -> None:
    """Pack callweave, its Python environment and its jars for a Spark cluster.

    The bundle is a folder from which spark-submit can run any command without internet access. It
    is built for the version of Spark that is installed here, which must match the cluster's.
    """
    from callweave.engines.classic.bundle import PYTHON, build_bundle
    from callweave.storage.paths import require_local_path

    formats = [name for name, is_asked in (("delta", delta), ("iceberg", iceberg)) if is_asked]
    build_bundle(require_local_path(out, "The bundle's --out"), with_s3=s3, formats=formats)
    print(
        f"The bundle is in {out}. Each machine needs Spark and {PYTHON}. From that folder:\n"
        "  spark-submit --properties-file spark.conf --master URL job.py run CALLS --out RUN"
    )

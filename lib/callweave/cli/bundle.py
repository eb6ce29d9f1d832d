"""`callweave bundle`: everything that an offline cluster needs, in one folder."""

from typing import Annotated

from typer import Option


def bundle(
    out: Annotated[str, Option(metavar="DIR", help="The new folder to write.")],
    s3: Annotated[bool, Option("--s3", help="Add the jars for s3a:// paths.")] = False,
    delta: Annotated[bool, Option("--delta", help="Add the jars of Delta Lake.")] = False,
    iceberg: Annotated[bool, Option("--iceberg", help="Add the jar of Apache Iceberg.")] = False,
) -> None:
    """Pack the environment and the jars for a cluster with the Spark that is installed here."""
    from callweave.engines.classic.bundle import PYTHON, build_bundle
    from callweave.storage.paths import on_this_machine

    formats = [name for name, is_asked in (("delta", delta), ("iceberg", iceberg)) if is_asked]
    build_bundle(on_this_machine(out, "The bundle's --out"), with_s3=s3, formats=formats)
    print(
        f"The bundle is in {out}. Each machine needs Spark and {PYTHON}. From that folder:\n"
        "  spark-submit --properties-file spark.conf --master URL job.py run CALLS --out RUN"
    )

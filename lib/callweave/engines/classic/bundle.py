"""Build the bundle: a folder with all that spark-submit needs on a cluster without a network."""

import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from importlib.metadata import Distribution, distribution
from pathlib import Path

from packaging.requirements import Requirement

from callweave.engines.classic import jars, table_formats
from callweave.engines.classic.session import COMPILE_LONG_METHODS
from callweave.errors import InputError, explain_os_errors

FROM_SPARK = {"pyspark", "py4j"}  # left out, because the cluster's own copies must be used
# Only the embedded engine and Spark Connect need these, and spark-submit uses neither.
UNUSED = {"pysail", "googleapis-common-protos", "grpcio", "grpcio-status", "pandas"}
PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
LAUNCHER = f"""#!/bin/sh
# This machine's {PYTHON}, with the packages beside this file.
packages="$(cd "$(dirname "$0")" && pwd)/packages"
export PYTHONPATH="$packages${{PYTHONPATH:+:$PYTHONPATH}}"
exec "${{CALLWEAVE_PYTHON:-{PYTHON}}}" -S "$@"
"""
ENTRY_POINT = '''"""For `spark-submit job.py run INPUT... --out DIR`, or any other command."""

from callweave.cli import main

if __name__ == "__main__":
    main()
'''


def build_bundle(folder: Path, *, with_s3: bool, formats: Sequence[str] = ()) -> None:
    """Write a Python environment, jars, Spark settings and `job.py` into a folder for spark-submit.

    The Python packages are copies of those installed here, so the cluster runs the versions that
    were tried on this machine.

    Args:
        folder: A new or empty folder.
        with_s3: Whether to add the jars of Hadoop's S3A file system.
        formats: The table formats to add jars and settings for: "delta", "iceberg" or both.

    Raises:
        InputError: The folder is not empty or cannot be written, or a jar cannot be obtained.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty. Choose a new folder for the bundle.")
    wanted = jars.for_installed_spark(with_s3=with_s3) + table_formats.artifacts(formats)
    fetched = [jars.local_jar(artifact) for artifact in wanted]
    with explain_os_errors(str(folder), "Choose a folder that you can write to, with 2 GB free."):
        (folder / "jars").mkdir(parents=True)
        for jar in fetched:
            shutil.copy(jar, folder / "jars")
        _copy_environment(folder / "environment")
        _compile_kernels(folder / "environment")
        # Spark unpacks a plain tar in Java, which drops the launcher's execute permission.
        with tarfile.open(folder / "environment.tar.gz", "w:gz", compresslevel=1) as archive:
            for part in sorted((folder / "environment").iterdir()):
                archive.add(part, part.name)
        shutil.copy(Path(__file__).with_name("log4j2.properties"), folder)
        (folder / "job.py").write_text(ENTRY_POINT)
        (folder / "spark.conf").write_text(_spark_conf_text([jar.name for jar in fetched], formats))


def _spark_conf_text(jar_names: list[str], formats: Sequence[str]) -> str:
    """Return the text of the bundle's `spark.conf`, which ships its environment and jars."""
    options = f"{COMPILE_LONG_METHODS} -Dlog4j2.configurationFile=log4j2.properties"
    values = {
        "spark.archives": "environment.tar.gz#environment",
        "spark.pyspark.python": "./environment/python",
        "spark.jars": ",".join(f"jars/{name}" for name in jar_names),
        "spark.files": "log4j2.properties",
        "spark.driver.defaultJavaOptions": options,
        "spark.executor.defaultJavaOptions": COMPILE_LONG_METHODS,
        "spark.ui.showConsoleProgress": "false",
        **table_formats.spark_settings(formats),
    }
    lines = [f"{key:<36}{value}\n" for key, value in values.items()]
    return "# For spark-submit --properties-file, from within this folder.\n" + "".join(lines)


def _copy_environment(folder: Path) -> None:
    """Copy callweave and its dependencies into a folder, with a `python` script that uses them."""
    packages = folder / "packages"
    # An editable install lists no sources, so callweave's own are copied from where they run.
    shutil.copytree(Path(__file__).parents[2], packages / "callweave")
    for dependency in _dependencies():
        for file in dependency.files or ():
            source, is_test = Path(file.locate()), "tests" in file.parts
            # A path with ".." leads out of site-packages, as that of a console script does.
            if ".." not in file.parts and not is_test and source.is_file():
                (packages / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(source, packages / file)
    (folder / "python").write_text(LAUNCHER)
    (folder / "python").chmod(0o755)


def _compile_kernels(folder: Path) -> None:
    """Compile the numba kernels into the cache of the copied environment in `folder`.

    Each container starts from a fresh copy of it, and would otherwise compile them again.
    """
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    subprocess.run(
        [(folder / "python").absolute(), "-P", "-m", "callweave", "compile"],
        env=variables | {"CALLWEAVE_PYTHON": sys.executable},
        stdout=subprocess.DEVNULL,
        check=True,
    )


def _dependencies() -> list[Distribution]:
    """Return the installed packages that callweave needs on a cluster, directly or indirectly.

    Optional extras are left out. So are Spark's own packages, and those that only the other engines
    use.
    """
    found: dict[str, Distribution] = {}
    waiting = [distribution("callweave")]
    while waiting:
        for needed in map(Requirement, waiting.pop().requires or ()):
            applies = needed.marker is None or needed.marker.evaluate({"extra": ""})
            if applies and needed.name not in (*FROM_SPARK, *UNUSED, *found):
                found[needed.name] = distribution(needed.name)
                waiting.append(found[needed.name])
    return list(found.values())

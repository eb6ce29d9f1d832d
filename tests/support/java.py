"""Find a Java for Spark's tests, or fetch one from conda-forge: `python -m tests.support.java`."""

import asyncio
import os
import sys
from pathlib import Path

from callweave.engines.classic.java import java_problem

FETCHED = Path(sys.prefix, "java")
SECONDS_TO_FETCH = 600


def use_fetched_java():
    """Use the fetched Java if the machine has no suitable one, and return any remaining problem."""
    homes = [home for home in (FETCHED / "lib" / "jvm", FETCHED / "Library") if home.is_dir()]
    if homes and java_problem():
        os.environ["JAVA_HOME"] = str(homes[0])
        os.environ["PATH"] = f"{homes[0] / 'bin'}{os.pathsep}{os.environ['PATH']}"
    return java_problem()


async def fetch():
    from rattler import VirtualPackage, install, solve

    wanted = await solve(
        ["conda-forge"], ["openjdk 21.*"], virtual_packages=VirtualPackage.detect()
    )
    await install(wanted, FETCHED, show_progress=False)


if __name__ == "__main__" and use_fetched_java():
    print(f"Spark's tests need Java, so OpenJDK is fetched from conda-forge into {FETCHED}.")
    try:
        asyncio.run(asyncio.wait_for(fetch(), SECONDS_TO_FETCH))
    except Exception as error:
        print(f"That failed ({error!r}). The tests that need Java will be skipped, and listed.")

"""The public names resolve, numerical functions need no Spark, and the requirements agree."""

import subprocess
import sys
import tomllib

import callweave
from tests.support.project import PROJECT


def test_the_numerical_functions_run_without_spark():
    program = (
        "import sys, callweave, scipy.sparse as sp\n"
        "A = sp.eye_array(5, k=1)\n"
        "callweave.spectral_communities(A), callweave.spoken(A), callweave.autopart(A)\n"
        "callweave.complete_ratings(A), callweave.truncated_svd(A, 1)\n"
        "sys.exit('pyspark' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_every_public_name_resolves():
    assert all(callable(getattr(callweave, name)) for name in callweave.__all__)


def test_the_requirements_file_lists_every_dependency_except_pyspark_and_graphframes():
    needed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = (PROJECT / "conf" / "requirements-without-pyspark.txt").read_text().splitlines()[1:]
    assert listed == [line for line in needed if not line.startswith(("pyspark", "graphframes"))]

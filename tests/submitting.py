"""Spark's own scripts, as pip installed them."""

import os
import sys
from pathlib import Path

import pyspark

PROJECT = Path(__file__).parents[1]
SPARK_HOME = Path(pyspark.__file__).parent
SUBMIT = [SPARK_HOME / "bin" / "spark-submit", "--properties-file"]


def spark_environment():
    return os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(SPARK_HOME)}

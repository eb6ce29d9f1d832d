#!/bin/sh
# One node of a standalone cluster, in the foreground. Further arguments are Spark's.
set -eu
role=${1:-}
case $role in
  master) class=master.Master ;;
  worker) class=worker.Worker ;;
  *) echo "Usage: node.sh master [OPTION...] | node.sh worker spark://HOST:PORT [OPTION...]" >&2; exit 2 ;;
esac
shift
exec "$SPARK_HOME/bin/spark-class" "org.apache.spark.deploy.$class" "$@"

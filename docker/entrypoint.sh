#!/bin/bash
# Spark on Kubernetes starts its pods with the argument `driver` or `executor`.
# Any other command is run as it is given.
set -eu

case ${1:-} in
  driver | executor) cd "$(mktemp -d)" ;; # Spark fetches files into the working folder
  *) exec "$@" ;;
esac

if [[ $1 == driver ]]; then
  exec "$SPARK_HOME/bin/spark-submit" --deploy-mode client \
    --conf "spark.driver.bindAddress=$SPARK_DRIVER_BIND_ADDRESS" \
    --conf "spark.executorEnv.SPARK_DRIVER_POD_IP=$SPARK_DRIVER_BIND_ADDRESS" "${@:2}"
fi

# By number, since an option and its value may be in two variables.
options=()
for ((n = 0; ; n++)); do
  name=SPARK_JAVA_OPT_$n
  [[ -n ${!name+set} ]] || break
  options+=("${!name}")
done
classes=
for place in "${SPARK_CONF_DIR:-}" "${HADOOP_CONF_DIR:-}" "${SPARK_CLASSPATH:-}" "$SPARK_HOME/jars/*"; do
  classes+=${place:+$place:}
done
exec "${JAVA_HOME:+$JAVA_HOME/bin/}java" "${options[@]}" "-Xmx$SPARK_EXECUTOR_MEMORY" \
  -cp "$classes$PWD" org.apache.spark.scheduler.cluster.k8s.KubernetesExecutorBackend \
  --app-id "$SPARK_APPLICATION_ID" --driver-url "$SPARK_DRIVER_URL" \
  --executor-id "$SPARK_EXECUTOR_ID" --cores "$SPARK_EXECUTOR_CORES" \
  --resourceProfileId "$SPARK_RESOURCE_PROFILE_ID" \
  --hostname "$SPARK_EXECUTOR_POD_IP" --podName "$SPARK_EXECUTOR_POD_NAME"

#!/usr/bin/env bash
# Runs a command against a standalone Spark cluster on loopback, then stops the cluster.
#
#   scripts/standalone-cluster.sh bash -c 'spark-submit --master $CLUSTER_URL jobs/run.py --config pdspark.yml'
#
# The command gets CLUSTER_URL, and CLUSTER_DIR, which holds the logs. There are two workers of one core.
set -euo pipefail
export PYSPARK_PYTHON=${PYSPARK_PYTHON:-$(command -v python3)}
SPARK_HOME=$("$PYSPARK_PYTHON" -c 'import pyspark; print(pyspark.__path__[0])')
port=$("$PYSPARK_PYTHON" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
given=${CLUSTER_DIR:-}
export SPARK_HOME SPARK_LOCAL_IP=127.0.0.1 SPARK_SCALA_VERSION=2.13 PATH=$SPARK_HOME/bin:$PATH
export CLUSTER_URL=spark://127.0.0.1:$port CLUSTER_DIR=${given:-$(mktemp -d)}
mkdir -p "$CLUSTER_DIR"
export SPARK_MASTER_OPTS=-Dspark.master.rest.enabled=false

daemons=()
stop() {
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    [ -n "$given" ] || rm -rf "$CLUSTER_DIR"
}
trap stop EXIT

await() {
    for _ in $(seq 120); do
        [ "$(grep -c "$1" "$CLUSTER_DIR/master.log")" -ge "$2" ] && return
        sleep 1
    done
    echo "The cluster did not start:" >&2
    tail -n 20 "$CLUSTER_DIR"/*.log >&2
    exit 1
}

touch "$CLUSTER_DIR/master.log"
spark-class org.apache.spark.deploy.master.Master --host 127.0.0.1 --port "$port" --webui-port 0 \
    > "$CLUSTER_DIR/master.log" 2>&1 &
daemons+=($!)
await "New state: ALIVE" 1
for worker in 1 2; do
    spark-class org.apache.spark.deploy.worker.Worker "$CLUSTER_URL" --host 127.0.0.1 --webui-port 0 \
        --cores 1 --memory 2g --work-dir "$CLUSTER_DIR/work-$worker" > "$CLUSTER_DIR/worker-$worker.log" 2>&1 &
    daemons+=($!)
done
await "Registering worker" 2
"$@"

#!/usr/bin/env bash
# Starts a standalone Flink cluster on a private network, runs jobs on it, and breaks it on purpose.
# Usage: cluster.sh [TRIAL...]. docs/flink.md lists the trials.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
command -v ip >/dev/null || { echo "The cluster needs the ip command. Install iproute2." >&2; exit 2; }
python=${PYTHON:-python}
"$python" -c 'import boto3, moto.server' 2>/dev/null ||
  { echo "The cluster needs an S3 server. Install the test extra: pip install '.[test]'." >&2; exit 2; }
FLINK_LIB=$("$python" "$here/job_server.py" "$here/../../out/flink" cluster)
# With mounts and processes of its own, nothing that it starts can outlive it.
export FLINK_LIB ALSO_UNSHARE="--mount --pid --fork --kill-child --mount-proc"
exec bash "$here/with_flink.sh" -m templates.flink.trials "$@"

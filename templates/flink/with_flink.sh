#!/usr/bin/env bash
# Runs Python, with these arguments, where FLINK_JOB_SERVER_JAR names a job server that matches the Beam SDK.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
for tool in java mvn; do
  command -v "$tool" >/dev/null || { echo "Flink needs $tool. Install Java 17 and Maven." >&2; exit 2; }
done
python=${PYTHON:-python}
found=$("$python" "$root/templates/flink/job_server.py" "$root/out/flink")
jar=$(sed -n 1p <<<"$found")
sdk=$(sed -n 2p <<<"$found")
export FLINK_JOB_SERVER_JAR=$jar PYTHONPATH=${sdk:+$sdk:}$root${PYTHONPATH:+:$PYTHONPATH}
# Beam starts a worker process as `python`.
PATH=$("$python" -c 'import os, sys; print(os.path.dirname(sys.executable))'):$PATH

# Beam's job server and worker pool listen on every interface, whatever host they are given. So they get a network
# of their own, in which loopback is the only interface.
read -ra private <<<"--map-root-user --net ${ALSO_UNSHARE:-}"
if unshare "${private[@]}" true 2>/dev/null; then
  exec unshare "${private[@]}" "$python" "$root/templates/flink/loopback.py" "$python" "$@"
elif [[ ${FLINK_ANY_INTERFACE:-} == 1 && -z ${ALSO_UNSHARE:-} ]]; then
  exec "$python" "$@"
fi
echo "This system cannot make a private network (unshare --net), and Beam would listen on every interface." >&2
echo "Behind a firewall or in a container, the embedded cluster accepts that with FLINK_ANY_INTERFACE=1." >&2
exit 2

"""A standalone Flink cluster: a job manager and three task managers, each on its own host, and an S3 server."""

from __future__ import annotations

import json
import os
import sys
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

from templates.flink.hosts import GATEWAY, Host, make_bridge
from templates.flink.s3_server import ENVIRONMENT, S3Server

WORKERS = 3
_POOL_PORT = 50000
#: What docs/flink.md asks of a cluster, with short waits.
_SETTINGS = {
    "restart-strategy.type": "fixed-delay",
    "restart-strategy.fixed-delay.attempts": 4,
    "restart-strategy.fixed-delay.delay": "3 s",
    # Unless Beam's classes come from Flink's own class path, every stage starts a new Python worker.
    "classloader.resolve-order": "parent-first",
    # Each of the many small results would reserve 512 buffers, and two slots on one host would run out.
    "taskmanager.network.sort-shuffle.min-buffers": 32,
    # Otherwise the restarted tasks wait a quarter of an hour for results on a host that no longer answers.
    "jobmanager.execution.failover-strategy": "full",
    "heartbeat.interval": 2000,
    "heartbeat.timeout": 15000,
    # A lost task manager's work needs a slot elsewhere. Until then, the work is spread over all.
    "taskmanager.numberOfTaskSlots": 2,
    "taskmanager.load-balance.mode": "SLOTS",
    "jobmanager.bind-host": "0.0.0.0",
    "rest.bind-address": "0.0.0.0",
    # Flink's start scripts, which its Python package leaves out, would work these out from one total.
    "taskmanager.cpu.cores": 1,
    **{
        f"taskmanager.memory.{part}": f"{megabytes}m"
        for part, megabytes in {
            "framework.heap.size": 128,
            "framework.off-heap.size": 128,
            "task.heap.size": 896,
            "task.off-heap.size": 512,
            "network.min": 256,
            "network.max": 256,
            "managed.size": 256,
            "jvm-metaspace.size": 512,
            "jvm-overhead.min": 192,
            "jvm-overhead.max": 192,
        }.items()
    },
}
_LOGGING = """rootLogger.level = INFO
rootLogger.appenderRef.out.ref = out
appender.out.name = out
appender.out.type = Console
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d{HH:mm:ss,SSS} %p %c{1} %m%n
"""
OPENS = [
    f"--add-opens=java.base/{package}=ALL-UNNAMED"
    for package in ("java.lang", "java.nio", "java.util", "java.util.concurrent", "java.util.concurrent.atomic")
]


def wait_for(what: str, found: Callable[[], Any], seconds: float = 180) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := found()):
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: {what} did not happen in {seconds:g} s")
        time.sleep(0.02)
    return result


class Cluster:
    def __init__(self, root: Path) -> None:
        make_bridge()
        # A client that missed --s3_endpoint_url must fail here, and not look for Amazon.
        os.environ.update(ENVIRONMENT, AWS_ENDPOINT_URL="http://127.0.0.1:9")
        self.s3 = S3Server(GATEWAY)
        self.manager, *self.workers = (Host(number, root) for number in range(2, 3 + WORKERS))
        self._start_java(self.manager, "entrypoint.StandaloneSessionClusterEntrypoint")
        for host in self.workers:
            self.start_worker(host)

    def start_worker(self, host: Host) -> None:
        self._start_java(host, "taskexecutor.TaskManagerRunner")
        pool = ["-m", "apache_beam.runners.worker.worker_pool_main", f"--service_port={_POOL_PORT}"]
        boot = host.folder / "boot"
        boot.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m templates.flink.boot "$@"\n')
        boot.chmod(0o755)
        host.start([sys.executable, *pool, f"--container_executable={boot}"], os.environ)

    def wait_until_whole(self) -> None:
        wait_for("the start of the cluster", lambda: self.ask("overview").get("slots-available") == 2 * WORKERS)

    def flags(self) -> list[str]:
        """Those of docs/flink.md."""
        return [
            "--runner=FlinkRunner",
            f"--flink_master={self.manager.address}:8081",
            f"--flink_job_server_jar={os.environ['FLINK_JOB_SERVER_JAR']}",
            *(f"--job_server_jvm_property={option}" for option in OPENS),
            f"--parallelism={WORKERS}",
            "--environment_type=EXTERNAL",
            f"--environment_config=localhost:{_POOL_PORT}",
            "--environment_cache_millis=60000",
            f"--s3_endpoint_url={self.s3.url}",
        ]

    def ask(self, path: str) -> Any:
        """Flink's REST interface. Before it is up, the answer is empty."""
        try:
            with urllib.request.urlopen(f"http://{self.manager.address}:8081/{path}", timeout=30) as answer:
                return json.load(answer)
        except OSError:
            time.sleep(0.3)
            return {}

    def last_job(self) -> Any:
        return self.ask("jobs/" + max(self.ask("jobs/overview")["jobs"], key=lambda job: job["start-time"])["jid"])

    def _start_java(self, host: Host, main: str) -> None:
        own = {
            "jobmanager.rpc.address": self.manager.address,
            "rest.address": self.manager.address,
            "taskmanager.host": host.address,
            "io.tmp.dirs": host.folder / "tmp",
        }
        (host.folder / "flink-conf.yaml").write_text("".join(f"{k}: {v}\n" for k, v in (_SETTINGS | own).items()))
        (host.folder / "log4j2.properties").write_text(_LOGGING)
        options = [f"-Djava.io.tmpdir={host.folder}/tmp", f"-Dlog4j.configurationFile={host.folder}/log4j2.properties"]
        # Four JVMs share this machine's cores, and would spend them compiling.
        java = ["java", "-Xmx1g", "-XX:MaxDirectMemorySize=1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", *OPENS]
        jars = f"{os.environ['FLINK_LIB']}/*:{os.environ['FLINK_JOB_SERVER_JAR']}"
        program = [f"org.apache.flink.runtime.{main}", "--configDir", str(host.folder)]
        host.start([*java, *options, "-cp", jars, *program], os.environ)

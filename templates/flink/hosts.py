"""Hosts on a private bridge, each a network namespace. It needs the namespaces that cluster.sh makes."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

#: The address of the bridge itself, where the launcher and the S3 server are.
GATEWAY = "10.77.0.1"


def _ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


def make_bridge() -> None:
    if os.getpid() != 1:
        raise SystemExit("Run templates/flink/cluster.sh, which gives this a network of its own.")
    # `ip netns` keeps its names under /run, and each host's name must resolve.
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)
    names = "".join(f"10.77.0.{number} host{number}\n" for number in range(2, 30))
    Path("/run/hosts").write_text(f"127.0.0.1 localhost {os.uname().nodename}\n{names}")
    subprocess.run(["mount", "--bind", "/run/hosts", "/etc/hosts"], check=True)
    for command in ("link add bridge0 type bridge", f"addr add {GATEWAY}/24 dev bridge0", "link set bridge0 up"):
        _ip(command)


class Host:
    """It has its own address, temporary folder, kernel cache and log."""

    def __init__(self, number: int, root: Path) -> None:
        self.name, self.address = f"host{number}", f"10.77.0.{number}"
        self.folder = root / self.name
        self.log = self.folder / "log"
        self._processes: list[subprocess.Popen[bytes]] = []
        (self.folder / "tmp").mkdir(parents=True)
        _ip(f"netns add {self.name}")
        _ip(f"link add {self.name} type veth peer name eth0 netns {self.name}")
        _ip(f"link set {self.name} master bridge0 up")
        for command in (f"addr add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            _ip(f"-n {self.name} {command}")

    def start(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        own = {"TMPDIR": str(self.folder / "tmp"), "NUMBA_CACHE_DIR": str(self.folder / "kernels")}
        with open(self.log, "ab") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.name, *command],
                env={**environment, **own},
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._processes.append(process)

    def kill(self) -> None:
        """Ends all its processes at once, with no chance to tidy up."""
        while self._processes:
            process = self._processes.pop()
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def connect(self, connected: bool) -> None:
        """Plugs or pulls its cable. Its processes run on."""
        _ip(f"link set {self.name} {'up' if connected else 'down'}")

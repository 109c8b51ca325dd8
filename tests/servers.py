"""Real server processes on loopback, for tests and benchmarks."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

SMILECAL = str(Path(sys.executable).with_name("smilecal"))


@dataclass
class Server:
    process: subprocess.Popen
    http: httpx.Client
    port: int
    log_file: Path

    @property
    def log(self):
        return self.log_file.read_text()

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for task in tasks for pid in task.read_text().split()]

    def wait_for(self, path, status=200, seconds=150):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            assert self.process.poll() is None, self.log
            try:
                if (reply := self.http.get(path)).status_code == status:
                    return reply
            except httpx.TransportError:
                pass
            time.sleep(0.05)
        raise TimeoutError(f"{path} did not give {status}\n{self.log}")


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running_server(*flags, command=(SMILECAL, "serve"), env=None, until="/readyz"):
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        open(Path(folder, "log"), "w") as log,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as http,
    ):
        process = subprocess.Popen(
            [*command, "--port", str(port), *flags],
            env=os.environ | (env or {}),
            cwd=folder,
            stdout=log,
            stderr=log,
        )
        server = Server(process, http, port, Path(log.name))
        try:
            server.wait_for(until)
            yield server
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                raise

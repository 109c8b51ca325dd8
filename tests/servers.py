"""Real server processes on loopback, for tests and benchmarks."""

import os
import re
import select
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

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
        return [child.pid for child in psutil.Process(self.process.pid).children(recursive=True)]

    def workers(self):
        return workers_of(self.process.pid)

    def megabytes(self):
        """The memory of all its processes, with what they share counted once."""
        pids = [self.process.pid, *self.children()]
        return sum(psutil.Process(pid).memory_full_info().pss for pid in pids) / 2**20

    def metric(self, name):
        found = re.search(rf"^{re.escape(name)} (\S+)", self.http.get("/metrics").text, re.M)
        return float(found[1]) if found else 0.0

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def send(self, path, body, *headers):
        """A connection that has sent a POST and read nothing."""
        connection = self.connect()
        lines = [
            f"POST {path} HTTP/1.1",
            "host: test",
            *(headers or [f"content-length: {len(body)}"]),
        ]
        connection.sendall("\r\n".join([*lines, "", ""]).encode() + body)
        return connection

    def wait_for(self, path, status=200, seconds=400):
        def answered():
            assert self.process.poll() is None, self.log
            with suppress(httpx.TransportError):
                return self.http.get(path).status_code == status

        eventually(answered, seconds)


def eventually(condition, seconds=60):
    """The bound only keeps a failure from hanging; it is not a measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.03)
    return result


def workers_of(pid):
    """The processes that a server's or a cluster worker's nursery has forked."""
    with suppress(psutil.NoSuchProcess):
        nurseries = psutil.Process(pid).children()
        return sorted(worker.pid for nursery in nurseries for worker in nursery.children())
    return []


def busy_among(pids):
    """The processes that are using the processor, or are waiting for it."""

    def running():
        for pid in pids:
            with suppress(psutil.NoSuchProcess):
                if psutil.Process(pid).status() == psutil.STATUS_RUNNING:
                    yield pid

    before = set(running())
    time.sleep(0.1)
    return [pid for pid in running() if pid in before]


def is_unanswered(connection):
    return not select.select([connection], [], [], 0)[0]


def read_to_end(connection):
    """Whatever arrives until the server closes or resets the connection."""
    received = bytearray()
    with suppress(ConnectionError):
        while piece := connection.recv(2**20):
            received += piece
    return bytes(received)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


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


@contextmanager
def background(*command):
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()

"""The nursery, a warm process that forks workers on request, and the life of each worker.

A fork takes milliseconds and shares the nursery's memory. So a worker can be killed whenever its
work is in the way or no longer wanted, and the pool is never cold.
"""

import gc
import logging
import os
import pickle
import resource
import signal
import socket
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import TypeGuard, cast

from app.runtime.logs import configure_logs
from app.tasks.shared.plan import Chunks, out_of_memory, outcome_of
from app.workers.warmup import warm_up

# A frame's size, and whether it is a piece of a large reply. The last frame is a pickled outcome,
# which is None if the pieces before it are the reply.
FRAME_HEADER = struct.Struct("!Q?")
# A large reply goes in pieces of this size, so that neither side ever holds it twice.
PIECE_BYTES = 2**20
# Solves give way to the server's event loop, so that small calls stay quick under load.
NICENESS = 10
# The server watches what a worker holds. The system refuses it twice that and this much outright,
# which leaves room for what libraries reserve and never touch.
RESERVED_BYTES = 2**28
log = logging.getLogger("smilecal")


def _run_nursery(requests: socket.socket, ceiling: int) -> None:
    """Fork a worker for each socket that arrives, until the server is gone."""
    # A signal to the whole group must not cut short the work that the server is finishing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    warm_up()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system reaps them
    while descriptors := socket.recv_fds(requests, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as channel, suppress(OSError):
            if os.fork() == 0:
                try:
                    requests.close()
                    _run_worker(channel, ceiling)
                finally:
                    os._exit(1)


def _run_worker(channel: socket.socket, ceiling: int) -> None:
    """Say who we are, and then run the pickled calls that arrive, one at a time."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.nice(NICENESS)
    inbox = SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(channel, inbox), daemon=True).start()
    _confine_memory(ceiling)
    _send(channel, pickle.dumps(os.getpid()))
    while True:
        _answer(channel, inbox)
        gc.collect()  # cycles can hold large arrays, and with the rest frozen this is instant
        gc.freeze()  # what is left was loaded on first use, and would slow every later collection


def _answer(channel: socket.socket, inbox: SimpleQueue[bytes]) -> None:
    try:
        outcome = outcome_of(pickle.loads(inbox.get()))
        if _is_large_reply(outcome):
            for chunk in outcome:
                for first in range(0, len(chunk), PIECE_BYTES):
                    _send(channel, memoryview(chunk)[first : first + PIECE_BYTES], is_piece=True)
            outcome = None
        message = pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
    except MemoryError:
        message = pickle.dumps(out_of_memory())
    _send(channel, message)


def _is_large_reply(outcome: object) -> TypeGuard[Chunks]:
    is_chunks = isinstance(outcome, list) and all(isinstance(chunk, bytes) for chunk in outcome)
    return is_chunks and sum(map(len, cast(Chunks, outcome))) > PIECE_BYTES


def _send(channel: socket.socket, message: bytes | memoryview, *, is_piece: bool = False) -> None:
    header = FRAME_HEADER.pack(len(message), is_piece)
    # One write wakes the server once, and two spare a copy.
    for piece in (header + message,) if len(message) < PIECE_BYTES else (header, message):
        channel.sendall(piece)


def _listen(channel: socket.socket, inbox: SimpleQueue[bytes]) -> None:
    """In a thread, so that the process ends with its server even in the middle of a solve."""
    try:
        with channel.makefile("rb") as stream:
            while header := stream.read(FRAME_HEADER.size):
                inbox.put(stream.read(FRAME_HEADER.unpack(header)[0]))
    finally:
        os._exit(0)


def _confine_memory(ceiling: int) -> None:
    """Only Linux has these files, and only it counts mapped memory against the limit."""
    with suppress(OSError):
        # If the whole machine runs out, the system should end a worker and not the server.
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(OSError, ValueError):
        data_pages = int(Path("/proc/self/statm").read_text().split()[5])
        limit = data_pages * resource.getpagesize() + 2 * ceiling + RESERVED_BYTES
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))


if __name__ == "__main__":
    configure_logs("warning")
    try:
        _run_nursery(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
    except Exception:
        log.exception("The workers could not be warmed.")
    os._exit(1)

"""A worker process: it runs the pickled calls that arrive on a socket, one at a time."""

import gc
import os
import pickle
import signal
import socket
import struct
import sys
import threading
from queue import SimpleQueue

FRAME_HEADER = struct.Struct("!Q")
# Solves give way to the server's event loop, so that small calls stay quick under load.
NICENESS = 10


def main() -> None:
    # A signal to the whole group must not cut short the work that the server is finishing.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    channel, inbox = socket.socket(fileno=int(sys.argv[1])), SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(channel, inbox), daemon=True).start()

    from app.tasks.shared.plan import outcome_of

    while True:
        reply = pickle.dumps(outcome_of(pickle.loads(inbox.get())), pickle.HIGHEST_PROTOCOL)
        channel.sendall(FRAME_HEADER.pack(len(reply)) + reply)
        del reply
        gc.collect()  # cycles can hold large arrays, and with the rest frozen this is instant
        gc.freeze()  # what is left was loaded on first use, and would slow every later collection


def _listen(channel: socket.socket, inbox: SimpleQueue[bytes]) -> None:
    """In a thread, so that the process ends with its server even in the middle of a solve."""
    try:
        with channel.makefile("rb") as stream:
            while header := stream.read(FRAME_HEADER.size):
                inbox.put(stream.read(FRAME_HEADER.unpack(header)[0]))
    finally:
        os._exit(0)


def step_back() -> None:
    os.nice(NICENESS)


if __name__ == "__main__":
    main()

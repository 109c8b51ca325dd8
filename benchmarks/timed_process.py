"""Answers each line of input, a route and a file, with the CPU seconds that its request took.

`default_call` runs this against two checkouts, so it uses only what every release has.
"""

import gc
import os
import sys
import time
from pathlib import Path

import numpy as np

try:
    from app.tasks.endpoints import ENDPOINTS
except ImportError:  # as release 67e6f09 has it
    from app.endpoints import ENDPOINTS


def main():
    if hasattr(os, "sched_setaffinity"):  # a virtual machine's cores differ from moment to moment
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    gc.set_threshold(50_000)  # as in a worker
    for line in sys.stdin:
        route, file = line.rstrip("\n").split(" ", 1)
        task = next(endpoint.task for endpoint in ENDPOINTS if endpoint.name == route)
        body, start = Path(file).read_bytes(), time.process_time()
        with np.errstate(all="ignore"):
            task.plan_for(body).carry_out()
        print(time.process_time() - start, flush=True)
        gc.freeze()


if __name__ == "__main__":
    main()

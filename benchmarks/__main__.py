"""`make bench`, or `make bench ARGS="sabr"` for some of it. Prints Markdown tables."""

import importlib
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SUITES = (
    "default_call",
    "sabr",
    "implied_vols",
    "surfaces",
    "prediction",
    "svi",
    "methods",
    "exotics",
    "american",
    "risk",
    "rates",
    "first_use",
    "service",
    "largest",
    "fairness",
    "load",
    "pde_accuracy",
)

if __name__ == "__main__":
    from app.workers.warmup import warm_up

    warm_up()
    for name in sys.argv[1:] or SUITES:
        print(f"\n## {name}\n")
        importlib.import_module(f"benchmarks.{name}").main()

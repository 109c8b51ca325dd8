"""The memory and time that an import takes, for synthetic files up to the limits.

Run `python -m benchmarks.import_memory`. Each file is read in a process of its own. Unix only.
"""

import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from schemas import limits

HEADER = "expiry,strike,type,bid,ask,forward," + ",".join(f"other{n}" for n in range(14))


def write_chain(path: Path, rows: int) -> None:
    """Write a chain of 20 columns in which nearly every cell is different."""
    draw = random.Random(0).random
    with path.open("w") as file:
        print(HEADER, file=file)
        for row in range(rows):
            strike = 80 + row % 400 // 2 * 0.2
            bid = max((100 - strike) * (-1) ** row, 0) + 3 - abs(100 - strike) / 8 + draw() / 100
            others = ",".join(f"{draw() * 100:.4f}" for _ in range(14))
            side, days = "CP"[row % 2], 30 + row // 400
            print(f"{days}D,{strike:.1f},{side},{bid:.5f},{bid + 0.1:.5f},100,{others}", file=file)


def measure(path: Path) -> None:
    """Import one file, after a small one has loaded the code."""
    from app.tasks.importing import plan_import
    from schemas.importing import ImportOptions

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    with path.open("rb") as file:
        plan_import((ImportOptions(), b"".join(file.readlines(9000)))).carry_out()
    before, start, content = peak(), time.process_time(), path.read_bytes()
    plan_import((ImportOptions(), content)).carry_out()
    size, seconds = len(content) / 2**20, time.process_time() - start
    print(
        f"{size:5.1f} MB: peak {peak():.0f} MB, of which the file took {peak() - before:.0f}; "
        f"{seconds:.1f} s"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            for rows in (limits.QUOTES // 4, limits.QUOTES - 100):
                write_chain(chain := Path(folder, "chain.csv"), rows)
                subprocess.run(
                    [sys.executable, "-m", "benchmarks.import_memory", chain], check=True
                )

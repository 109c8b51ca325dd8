"""Start-up time and memory."""

import tempfile
import time

from benchmarks.harness import body_of, header, poster, row, swaption_cube
from tests.servers import peak_megabytes, running_server


def main():
    header("Measure", "smilecal", "Limit")
    with tempfile.TemporaryDirectory() as cache:
        for name, limit in (("First start, compiling", 90), ("Later starts", 8)):
            start = time.perf_counter()
            with running_server(env={"SMILECAL_CACHE_DIR": cache}) as server:
                row(f"{name}: time to ready", f"{time.perf_counter() - start:.1f} s", f"{limit} s")
                cubes = 10 * swaption_cube()
                poster(server, "/v1/calibrate", body_of(cubes, ["density", "greeks"]))()
                peak = max(map(peak_megabytes, [server.process.pid, *server.children()]))
                work = f"{len(cubes):,} PDE fits with densities and greeks"
                row(f"{name}: largest process's peak after {work}", f"{peak:.0f} MB", "400 MB")

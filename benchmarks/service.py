"""The service's memory at rest."""

from benchmarks.harness import body_of, header, poster, row, swaption_cube
from tests.servers import running_server


def main():
    with running_server("--workers", "2") as server:
        header("Memory of all processes", "smilecal")
        row("When ready", f"{server.megabytes():.0f} MB")
        cubes = 10 * swaption_cube()
        poster(server, "/v1/calibrate", body_of(cubes, ["density", "greeks"]))()
        row(f"After {len(cubes):,} PDE fits with densities", f"{server.megabytes():.0f} MB")

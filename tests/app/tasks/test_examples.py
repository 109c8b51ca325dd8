import runpy

from app.client import Client
from tests.support import ROOT


def test_majmins_barrier_agrees_with_an_independent_simulation(server):
    script = runpy.run_path(str(ROOT / "examples/majmin.py"))
    with Client(f"http://127.0.0.1:{server.port}") as client:
        reply = script["main"](client, paths=10_000)
    # 100,000 plain Euler paths give 721, with a standard error of 3.5.
    assert abs(reply["price"] - 721) < 3 * (3.5**2 + reply["std_error"] ** 2) ** 0.5

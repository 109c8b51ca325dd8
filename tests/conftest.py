import pytest
from hypothesis import HealthCheck, settings

from app.workers.warmup import warm_up
from tests.servers import running_server

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    warm_up()


@pytest.fixture(scope="session")
def server(_kernels):
    """A real `smilecal serve` with two workers."""
    with running_server("--workers", "2") as running:
        yield running

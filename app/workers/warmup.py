"""Load every kernel, by running every route's examples."""

from app.runtime.garbage import not_collecting, settle
from app.tasks.endpoints import ENDPOINTS
from app.workers.compiling import compile_kernels, is_compiled, run_example


def warm_up() -> None:
    """Make this process ready to answer any request at full speed."""
    if not is_compiled():
        compile_kernels()
    with not_collecting():
        for endpoint in ENDPOINTS:
            endpoint.load()
            for body in endpoint.examples().values() if endpoint.warms else ():
                run_example(endpoint, body)
        settle()

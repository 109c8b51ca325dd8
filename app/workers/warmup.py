"""Load every kernel, by running every route's examples."""

from app.adapters.registry import catalogue
from app.runtime.allocator import keep_freed_memory
from app.runtime.garbage import not_collecting, settle
from app.tasks.endpoints import ENDPOINTS, IMPORT
from app.workers.compiling import compile_kernels, is_compiled, run_example


def warm_up() -> None:
    """Make this process ready to answer any request at full speed."""
    if not is_compiled():
        compile_kernels()
    keep_freed_memory()
    with not_collecting():
        catalogue()  # which imports every model
        for endpoint in (*ENDPOINTS, IMPORT):
            endpoint.task.schema.model_rebuild()
        for endpoint in ENDPOINTS:
            for body in endpoint.examples().values() if endpoint.warms else ():
                run_example(endpoint, body)
        settle()

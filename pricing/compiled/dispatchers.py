"""Numba's dispatchers, on our own cache. All that we use of numba's internals is in this file.

Most kernels are called only by other kernels, which link in their LLVM code. Numba would also give
each a Python wrapper, an optimisation and machine code of its own, which is a third of the time to
compile. So a kernel has two forms, each made only when called for: `Kernel` for Python, and
`_Callee`. To read a callee's assembly, read that of the kernel that Python calls.
"""

import gc
import inspect
import itertools
import pickle
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import bytecode, codegen, compiler, serialize, sigutils, types, utils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from pricing.compiled.processors import chosen_processor
from pricing.compiled.store import cache_root, digest, module_digest, read_entry, write_entry

# A process that has had a kernel to itself for this long is stuck, and is waited for no longer.
LOCK_SECONDS = 120.0
_OPERATORS = {*utils.BINOPS_TO_OPERATORS.values(), *utils.INPLACE_BINOPS_TO_OPERATORS.values()}
_SCALARS = (types.Number, types.Boolean)
_numba_config: Any = numba.config


class Watcher:
    """Is told when Python needs a kernel that this process has not loaded. It may raise."""

    def needs(self, entry: str) -> None:
        """Hear of the kernel's name in the cache."""

    def finds_missing(self) -> None:
        """Hear that it must be compiled first."""

    def finds_taken(self) -> None:
        """Hear that another process is compiling it, which this one will now wait for."""


_NOBODY = Watcher()
_watcher = ContextVar("watcher", default=_NOBODY)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` of the kernels that this thread needs."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def make_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Do what `numba.jit` does with these options."""
    if _numba_config.DISABLE_JIT:
        return function
    chosen_processor()
    return Kernel(function, options)


class _Stored(CPUDispatcher):  # type: ignore[misc]
    """A dispatcher that looks in the cache first, and that compiles in one process at a time."""

    def __init__(self, function: Any, options: dict[str, Any], **more: Any) -> None:
        super().__init__(function, locals={}, targetoptions=options, **more)
        # Read now, since the file may be edited before the first call.
        self._code_digest = module_digest(Path(function.__code__.co_filename))

    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock, ExitStack() as held:
            if arguments not in self.overloads:
                entry = self._entry_name(arguments)
                self._watcher().needs(entry)
                if not self._load(entry, arguments):
                    self._watcher().finds_missing()
                    held.enter_context(_sole_right_to(entry, self._watcher()))
                    if not self._load(entry, arguments):
                        held.enter_context(_compiling())
                        held.enter_context(_remembering_arithmetic(self.typingctx))
                        super().compile(signature)
                        self._save(entry, self.overloads[arguments])
            return self.overloads[arguments].entry_point

    def _entry_name(self, arguments: tuple[Any, ...]) -> str:
        function, target = self.py_func, self.targetctx.codegen().magic_tuple()
        captured = (cell.cell_contents for cell in function.__closure__ or ())
        cells = [item._entry_name(()) if isinstance(item, _Stored) else item for item in captured]
        key = (type(self).__name__, self._code_digest, function.__code__.co_firstlineno)
        details = repr((*key, function.__qualname__, cells, arguments, target))
        return f"{function.__module__}.{function.__name__}-{digest([details.encode()])}.nbc"

    def _load(self, entry: str, arguments: tuple[Any, ...]) -> bool:
        if (content := read_entry(entry)) is None:
            return False
        saved_for, state = pickle.loads(content)
        if saved_for != arguments:  # two kinds of named tuple can print alike
            return False
        self.add_overload(self._restored(state))
        return True

    def _save(self, entry: str, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses are good for one process only
            write_entry(entry, serialize.dumps((result.signature.args, self._state_of(result))))

    def _watcher(self) -> Watcher:
        raise NotImplementedError

    def _state_of(self, result: Any) -> Any:
        raise NotImplementedError

    def _restored(self, state: Any) -> Any:
        raise NotImplementedError


class Kernel(_Stored):
    """A kernel as Python calls it."""

    @cached_property
    def callee(self) -> "_Callee":
        """The same kernel as other kernels call it."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, options, pipeline_class=_WithoutMachineCode)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)

    def _watcher(self) -> Watcher:
        return _watcher.get()

    def _state_of(self, result: Any) -> Any:
        # Numba keeps LLVM code beside the machine code, for callers to link. Ours link the callee,
        # and to parse it took half of the time to load. Only the names that it defines are read.
        names = result.fndesc.llvm_cpython_wrapper_name, result.fndesc.llvm_func_name
        outline = "".join(f'@"{name}" = global i8 0\n' for name in names)
        result.library._shared_module = binding.parse_assembly(outline)
        return result._replace(type_annotation="")._reduce()

    def _restored(self, state: Any) -> Any:
        # Machine code needs only the allocator. Numba's cache would import the whole compiler.
        rtsys.initialize(self.targetctx)
        return compiler.CompileResult._rebuild(self.targetctx, *state)


class _Callee(_Stored):
    def add_overload(self, result: Any) -> None:
        # Numba finds a callee's code by its entry point, for which any unique object will do.
        result = result._replace(entry_point=result.fndesc)
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result

    def _watcher(self) -> Watcher:
        return _NOBODY

    def _state_of(self, result: Any) -> Any:
        result.fndesc.typemap = result.fndesc.calltypes = None  # large, and no longer needed
        return result.library.serialize_using_bitcode()[2], result.fndesc, result.signature

    def _restored(self, state: Any) -> Any:
        bitcode, description, signature = state
        library = _LinkedOnly(self.targetctx.codegen(), description.qualname)
        library._final_module = binding.parse_bitcode(bitcode)
        library._finalize_final_module()
        return compiler.compile_result(
            typing_context=self.typingctx,
            target_context=self.targetctx,
            library=library,
            fndesc=description,
            signature=signature,
            objectmode=False,
            lifted=(),
        )


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba's own would also build a set of passes for each function that is only declared."""
        if "llvm_module" in inspect.signature(self._codegen._function_pass_manager).parameters:
            super()._optimize_functions(module)  # numba 0.61, which builds one set for them all
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """The caller's module is optimised whole, with this one in it."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutMachineCode(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@contextmanager
def _sole_right_to(entry: str, watcher: Watcher) -> Iterator[None]:
    """The lock only saves work, so one that cannot be had is done without."""
    from filelock import FileLock, Timeout  # a warm start has no use for it

    lock = FileLock(cache_root() / "locks" / entry)
    with suppress(OSError, NotImplementedError):
        try:
            lock.acquire(timeout=0.0)
        except Timeout:
            watcher.finds_taken()
            lock.acquire(timeout=LOCK_SECONDS, poll_interval=0.01)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _compiling() -> Iterator[None]:
    """The cycle collector would take a tenth of the time, going over the compiler's objects."""
    _number_functions_apart()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


_arithmetic: dict[tuple[Any, ...], Any] = {}


@contextmanager
def _remembering_arithmetic(context: Any) -> Iterator[None]:
    """Numba finds the type of each sum of two floats afresh, several times, among dozens of rules.

    That is a tenth of the time to compile. Others' functions never see this, since the caller holds
    the compiler's lock.
    """
    if "resolve_function_type" in vars(context):  # a callee of the kernel that is being compiled
        yield
        return
    resolve = context.resolve_function_type

    def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
        is_operator = getattr(function, "typing_key", None) in _OPERATORS
        if keywords or not (is_operator and all(isinstance(a, _SCALARS) for a in arguments)):
            return resolve(function, arguments, keywords)
        # The function is kept too, so that its identity is not used again.
        key = (id(function), function, *arguments)
        if key not in _arithmetic:
            _arithmetic[key] = resolve(function, arguments, keywords)
        return _arithmetic[key]

    context.resolve_function_type = remembered
    try:
        yield
    finally:
        del context.resolve_function_type


@cache
def _number_functions_apart() -> None:
    """Numba tells like-named functions apart by a count, and we link code from many processes."""
    bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

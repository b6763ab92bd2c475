"""How one kernel is compiled and cached. All jit options are set here."""

import contextlib
import functools
import gc
import hashlib
import sys
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import llvmlite
import numba
from numba import config
from numba.core import caching
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .interrupts import holding_ctrl_c
from .structs import numba_type

# No fastmath: infinities and NaN carry meaning. Kernels hold no arrays, so they need no runtime.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
_INLINE_OPTIONS = {"nopython": True, "forceinline": True, "no_cpython_wrapper": True, "no_rewrites": True}

# numba's passes for what no kernel has: closures, `with`, arrays, and functions that ask to be inlined.
_IDLE_PASSES = {"with_lifting", "inline_closure_likes", "inline_inlinables", "inline_overloads", "nopython_rewrites"}
NOTICE = "fastars is compiling, once for this installation. `python -m fastars` does that ahead of time."


def _sources(folder: Any) -> Iterator[bytes]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.is_dir() and item.name != "__pycache__":
            yield from _sources(item)
        elif item.name.endswith((".py", ".pyc")):
            yield item.read_bytes()


# Read now, since the files may change later; and as resources, since the package may be zipped.
_SOURCE = hashlib.sha256(
    b"".join(text for name in ("_native", "_kernels") for text in _sources(files("fastars") / name))
)
_SOURCE_STAMP = "named by its digest"
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")


@functools.cache
def _digest() -> str:
    """A fingerprint of all that shapes the machine code, which names the cache's files.

    numba's own check misses an edit to a callee's file and its settings. It does tell processors apart,
    but numbers their files without a lock, so two machines that share a folder could swap code.
    """
    machine = cpu_target.target_context.codegen().magic_tuple()
    facts = machine, numba.__version__, llvmlite.__version__, [getattr(config, name, None) for name in _SETTINGS]
    return hashlib.sha256(_SOURCE.digest() + repr(facts).encode()).hexdigest()[:12]


class _Library(JITCodeLibrary):
    """numba would first optimise each function by itself, which the passes over the whole module then do again."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Fragment(_Library):
    """LLVM code that only ever runs as part of a caller.

    numba would optimise it and make machine code of it at every level of nesting, which is a third
    of the first run's time.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Kernels cannot run as Python, so they are compiled even while NUMBA_DISABLE_JIT is set.

    The collector waits, since it would spend a tenth of the time on the compiler's live objects.
    """
    with global_compiler_lock, holding_ctrl_c():
        before, collecting = config.DISABLE_JIT, gc.isenabled()
        try:
            config.DISABLE_JIT = False
            gc.disable()
            yield
        finally:
            config.DISABLE_JIT = before
            if collecting:
                gc.enable()


class _Pipeline(Compiler):
    """It runs only for what the cache lacks."""

    def define_pipelines(self) -> Any:
        _announce()
        if self.state.library is None:
            self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
        (manager,) = managers = super().define_pipelines()
        manager.passes = [each for each in manager.passes if each[0].name() not in _IDLE_PASSES]
        return managers


@functools.cache
def _announce() -> None:
    """A pause of seconds needs a word where someone is watching, and none in a log."""
    with contextlib.suppress(AttributeError, ValueError, OSError):  # there may be no stderr
        if NOTICE and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))):
            print(NOTICE, file=sys.stderr, flush=True)


def _never_writing(name: str) -> Any:
    locator = getattr(caching, name, None) or getattr(caching, f"_{name}")
    return type(name, (locator,), {"ensure_cache_path": lambda self: None})


class _SharedCache(caching.FunctionCache):
    """numba passes over a folder that it cannot write to, though another user may have filled it."""

    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = tuple(map(_never_writing, ("UserProvidedCacheLocator", "InTreeCacheLocator")))


def _stamped(cache: Any) -> Any:
    """Some versions of numba go by the source's time, which copying an image's layers changes. The digest does not."""
    cache._cache_file._source_stamp = _SOURCE_STAMP
    return cache


def cache_folder(function: Any) -> str:
    """Where its machine code would be written."""
    return caching.FunctionCache(function).cache_path


class Compiled:
    """One function, and its machine code once that is needed."""

    def __init__(self, function: Any, cached: bool) -> None:
        self.function, self.cached = function, cached
        hints = dict(function.__annotations__)
        self.signature = numba_type(hints.pop("return"))(*map(numba_type, hints.values()))
        self._inline = self._alone = None

    def inline(self) -> Any:
        with _compiling():
            if self._inline is None:
                flags, target = Flags(), cpu_target.target_context
                cpu_target.options.parse_as_flags(flags, _OPTIONS | _INLINE_OPTIONS)
                flags.no_compile = True
                library = _Fragment(target.codegen(), self.function.__name__)
                kinds = self.signature.args, self.signature.return_type
                self._inline = compile_extra(
                    target.typing_context, target, self.function, *kinds, flags, {}, library, _Pipeline
                )
        return self._inline

    def alone(self) -> Any:
        if self._alone is None:
            with _compiling():
                self._alone = self._alone or self._compile(self.cached)
        return self._alone

    def address(self) -> int:
        return self.alone().library.get_pointer_to_function(self.alone().fndesc.llvm_func_name)

    def _compile(self, cache: bool) -> Any:
        self.function.__qualname__ = f"{self.function.__name__}_{_digest()}"  # names the cache file
        with contextlib.suppress(Exception):
            if cache and (
                found := _stamped(_SharedCache(self.function)).load_overload(self.signature, cpu_target.target_context)
            ):
                return found
        for damaged in (False, True) if cache else ():
            with contextlib.suppress(Exception):
                dispatcher = numba.njit(**_OPTIONS, cache=True, pipeline_class=_Pipeline)(self.function)
                _stamped(dispatcher._cache)
                if damaged:
                    dispatcher._cache.flush()
                dispatcher.compile(self.signature)
                return dispatcher.overloads[self.signature.args]
        dispatcher = numba.njit(**_OPTIONS, pipeline_class=_Pipeline)(self.function)  # the cache cannot be written
        dispatcher.compile(self.signature)
        return dispatcher.overloads[self.signature.args]

"""How kernels are compiled and where the machine code is kept.

numba's own cache notices a change only in the file that defines a kernel, not in the rules that the kernel
calls. So the cache folder is named after a hash of every source file of `pricers`.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from locket import lock_file
from numba.core.caching import UserProvidedCacheLocator
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (`_nrt`) compiled code cannot allocate, and passes arrays without counting references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def source_digest() -> str:
    digest = sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if home.is_absolute():
        yield home
    yield Path(tempfile.gettempdir())


@cache
def _cache_folder() -> Path | None:
    """The first candidate that is ours alone and can be written to; cached code is trusted when loaded."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    for root in _cache_roots():
        folder = root / f"gmxb-kernels-{user}"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.stat().st_uid == user:
            return folder / source_digest()
    return None


class _SharedLocator(UserProvidedCacheLocator):
    """Leaves out where the source lies, so that every installation of it shares one cache."""

    def get_cache_path(self) -> str:
        return str(_cache_folder())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk.

    Processes that want it at the same time take turns, so that one compiles it and the others load it.
    """
    folder = _cache_folder()
    settings = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": f"{__name__}.{_SharedLocator.__name__}"}
    others = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        compiled: Any = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function)
    finally:
        vars(numba.config).update(others)
    load_or_compile = compiled.compile

    def in_turn(signature: Any) -> Any:
        with ExitStack() as turn:
            if folder:
                with suppress(OSError):  # where files cannot be locked, each process compiles for itself
                    turn.enter_context(lock_file(folder / f"{function.__name__}.lock"))
            return load_or_compile(signature)

    compiled.compile = in_turn
    return cast(Function, compiled)


class _ForLinking(JITCodeLibrary):
    """Code that only kernels call. Each optimises and builds its own copy, so doing that here too is wasted."""

    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _callee(function: Function, **options: bool) -> Function:
    """numba would compile it again for each constant that a caller passes; once is enough."""
    compile_ = numba.njit(no_cpython_wrapper=True, pipeline_class=_CalleeCompiler, **options, **_OPTIONS)
    compiled: Any = compile_(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template([*map(numba.types.unliteral, kinds)], named)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return _callee(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Compile a function that kernels call, and that is too large to copy into each."""
    return _callee(function, forceinline=False)  # or it would inherit its caller's

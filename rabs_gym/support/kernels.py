"""The one way we compile a kernel, and the cache of its machine code.

Numba's own cache checks only the file of the kernel that was called, though the machine code also
holds every kernel that it calls. Ours is keyed on all of them.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.extending import intrinsic, register_jitable

from rabs_gym.support import files
from rabs_gym.support.compiling import Announcer
from rabs_gym.support.errors import RabsError

_Function = TypeVar("_Function", bound=Callable[..., Any])
_DIGEST_BYTES = 32
_UNCOMPILED = vars(numba.config)["DISABLE_JIT"]  # NUMBA_DISABLE_JIT=1 runs kernels as plain Python.
# No kernel is passed as a function pointer, which is what the wrapper for C is for.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Kernels pass a constant on as `int64(constant)`, or the callee is compiled again for that value.
int64 = cast(Callable[[Any], int], np.int64)

event.register("numba:compile", Announcer())


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache the machine code wherever a folder is writable.

    Fast-math stays off: the env and the solvers must round every flight alike.

    A kernel returns numbers or a single array, and writes anything else into its arguments. Numba
    runs Python code to build a tuple of arrays or a named tuple, and Ctrl-C then crashes it.
    """
    return _compiled(function)


def long_kernel(function: _Function) -> _Function:
    """A kernel that runs long enough for other threads to gain from its releasing the GIL."""
    return _compiled(function, nogil=True)


def light_kernel(function: _Function) -> _Function:
    """A kernel that makes no array, and so need not count references to those that it gets."""
    return _compiled(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels call, and that therefore takes less time to compile.

    It gets no wrapper for Python, no version for each constant argument, and no file in the cache
    besides its callers'. If Python does call it, it runs uncompiled.
    """
    vars(function)["source_digest"] = _source_digest(function)
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def record_type(fields: list[tuple[str, str]]) -> np.dtype[np.void]:
    """Return a structured type whose fields are attributes, with or without compilation."""
    return np.dtype((np.record, fields))


def unchecked(function: _Function) -> _Function:
    """Return a way to call a kernel without the check of its arguments' types.

    With named tuples, that check takes longer than a step of a small batch. Every call must pass
    the types of the first one, down to each array's dtype and its order in memory. The kernel must
    return no array.
    """
    code: list[Callable[..., object]] = []

    def call(*arguments: object) -> object:
        if not code:
            code.append(cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
        return code[0](*arguments)

    return function if _UNCOMPILED else cast(_Function, call)


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # Read, keep, data.

    return numba.void(array, numba.int64), emit


# In a kernel, `prefetch(array, i)` starts to load the i-th value of the flattened array.
prefetch: Any = (lambda array, offset: None) if _UNCOMPILED else intrinsic(_prefetch)
AHEAD = 12  # Rows of a batch that pass while one's values are loaded.


class _Interruptible(CPUDispatcher):
    """Lets Ctrl-C through as it is.

    Numba runs Python code to return an array, and ignores an exception from there. Python then
    reports a `SystemError` whose cause is that exception.
    """

    def __call__(self, *arguments: object) -> object:
        try:
            return super().__call__(*arguments)
        except SystemError as error:
            raise error.__cause__ or error from None


def _compiled(function: _Function, **options: Any) -> _Function:
    if _UNCOMPILED:
        return np.errstate(over="ignore")(function)  # Hashes overflow on purpose.
    compiled = numba.njit(function, **_OPTIONS, **options)
    compiled.__class__ = _Interruptible
    compiled.source_digest = _source_digest(function)
    with contextlib.suppress(RuntimeError):  # Numba found no writable folder.
        compiled._cache = FunctionCache(function)
        compiled._cache._cache_file = _MachineCode(compiled, Path(compiled._cache.cache_path))
    return cast(_Function, compiled)


def _source_digest(function: Callable[..., Any]) -> str:
    """Read on import: by the time a kernel is compiled, an upgrade may have replaced its file."""
    return _file_digest(function.__code__.co_filename) + _file_digest(__file__)


@functools.cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # Without its source, Numba caches nothing either.
        return ""


def _ingredients(compiled: Any, seen: set[int]) -> Iterator[str]:
    """All that goes into a kernel's machine code: sources, and the constants that they read."""
    seen.add(id(compiled))
    yield compiled.source_digest
    function = getattr(compiled, "py_func", compiled)  # An inner kernel is a plain function.
    scope, names = function.__globals__, sorted(_names(function.__code__))
    modules = [vars(each) for name in names if isinstance(each := scope.get(name), ModuleType)]
    for value in (space[name] for space in (scope, *modules) for name in names if name in space):
        if hasattr(value, "source_digest"):
            yield from () if id(value) in seen else _ingredients(value, seen)
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield repr(value)
        elif isinstance(value, type):
            yield repr(getattr(value, "_fields", None))


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


class _MachineCode:
    """Stands in for Numba's index: a file for each signature, which begins with its own checksum.

    What is stale or damaged is not loaded, so Numba compiles it again.
    """

    def __init__(self, compiled: Any, folder: Path) -> None:
        self._compiled, self._folder = compiled, folder
        self._name = f"{Path(compiled.py_func.__code__.co_filename).stem}.{compiled.__name__}"

    @functools.cached_property
    def _stem(self) -> str:
        return f"{self._name}.{_brief([*_ingredients(self._compiled, set())])}"

    def _path(self, key: Any) -> Path:
        signature, target, _ = key
        # The name of a named tuple's type leaves out its fields.
        fields = [getattr(each, "fields", None) for each in signature]
        versions = numba.__version__, np.__version__, self._compiled._cache._impl.filename_base
        return self._folder / f"{self._stem}.{_brief([signature, fields, target, versions])}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == digest else None

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        with contextlib.suppress(RabsError, OSError):  # Without a cache, it only takes longer.
            with files.atomic(self._path(key)) as scratch:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
            for path in self._folder.glob(f"{self._name}.*.nbc"):
                if not path.name.startswith(self._stem):
                    path.unlink(missing_ok=True)


def _brief(values: list[Any]) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

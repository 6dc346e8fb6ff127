"""How this package uses numba.

Kernels are plain Python that also compiles: they allocate nothing, keep small vectors in tuples and
state in records, and give the same results with ``NUMBA_DISABLE_JIT=1``.
"""

import contextlib
import functools
import hashlib
import mmap
import operator
import pickle
import re
import sys
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from adcs_ros.host.files import cache_folder
from adcs_ros.numerics.numba_pipelines import AsOneProgram, ForLinkingOnly
from adcs_ros.numerics.samples import Array

Function = TypeVar('Function', bound=Callable[..., Any])
Record = TypeVar('Record')

_PACKAGE = Path(__file__).parents[1]
# Without the runtime there is no reference counting, and an allocation is a compile error.
_OPTIONS: dict[str, Any] = {'_nrt': False, 'error_model': 'numpy', 'no_cfunc_wrapper': True}
_OPTIONS['fastmath'] = {'contract', 'arcp'}  # neither assumes anything about NaN or infinity
_CACHE_LINE = 64  # bytes; a filter's rows take half as long again if they straddle these


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call. Called from Python, it runs as Python."""
    small = function.__module__.endswith('geometry.kernels')
    register_jitable(pipeline_class=ForLinkingOnly, forceinline=small, **_OPTIONS)(function)
    return function


_notices: list[str] = []
"""What to tell the user if an entry point has to be compiled."""


def _cache_path(function: Callable[..., Any]) -> str:
    return str(cache_folder() / f'numba_{numba.__version__}' / _fingerprint(function.__module__))


@functools.cache
def _content_cache() -> Any:
    """numba's cache goes by a file's path and date, which each new checkout or install changes."""
    from numba.core import caching

    class ByContent(caching._CacheLocator):
        def __init__(self, function: Callable[..., Any], file: str) -> None:
            self._function, self._py_file = function, file

        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> 'ByContent':
            return cls(function, file)

        def get_cache_path(self) -> str:
            return _cache_path(self._function)

        def get_source_stamp(self) -> int:
            return 0

        def get_disambiguator(self) -> str:
            return '0'

    class Cache(caching.FunctionCache):
        _impl_class = type(
            '_Files', (caching.CompileResultCacheImpl,), {'_locator_classes': [ByContent]}
        )

        def load_overload(self, signature: Any, context: Any) -> Any:
            """Without first loading the whole compiler, which takes longer than most replays."""
            load: Any = getattr(self, '_load_overload', super().load_overload)
            try:
                loaded = load(signature, context)
            except (EOFError, pickle.UnpicklingError):  # a power cut's empty file
                loaded = self.flush()
            if loaded is None and _notices:
                print(_notices[-1], file=sys.stderr, flush=True)
            return loaded

    return Cache


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code in the user's cache."""
    compiled: Any = numba.njit(nogil=True, pipeline_class=AsOneProgram, **_OPTIONS)(function)
    if compiled is function:  # as it is under NUMBA_DISABLE_JIT
        return function
    try:
        compiled._cache = _content_cache()(function)
    except (AttributeError, ImportError, TypeError):  # numba has changed its private classes
        # Its plain cache watches only this one file, so it is given our folder, which watches all.
        settings: Any = numba.config
        theirs, settings.CACHE_DIR = settings.CACHE_DIR, _cache_path(function)
        try:
            compiled.enable_caching()
        finally:
            settings.CACHE_DIR = theirs
    return cast(Function, compiled)


@contextlib.contextmanager
def telling_if_compiled(message: str) -> Iterator[None]:
    """Around a first call: loading from the cache is quick, and compiling looks like a hang."""
    _notices.append(message)
    try:
        yield
    finally:
        _notices.pop()


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module and all that it imports from this package.

    numba watches only the entry point's own file, and would reuse code built from an older kernel.
    """
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name != cache_folder.__module__:
            sources[name] = _source(name)
            for parent, names in re.findall(
                r'^from (adcs_ros\S*) import (\([^)]*|.*)', sources[name], re.M
            ):
                pending += [parent, *(f'{parent}.{child}' for child in re.findall(r'\w+', names))]
    text = ''.join(sources[name] for name in sorted(sources))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@functools.cache
def _source(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split('.')[1:]).with_suffix('.py')
    return path.read_text(encoding='utf-8') if path.is_file() else ''


def _attribute(name: str) -> property:
    """NumPy's own records look a field up in Python, which took a tenth of a fit's time."""
    assert not hasattr(np.void, name), f'the field {name} would hide an attribute of NumPy'
    return property(operator.itemgetter(name), lambda record, new: record.__setitem__(name, new))


@functools.cache
def _dtype(layout: type) -> np.dtype[Any]:
    names, formats, offsets, size = [], [], [], 0
    for name, hint in typing.get_type_hints(layout, include_extras=True).items():
        shape = tuple(note for note in getattr(hint, '__metadata__', ()) if isinstance(note, int))
        hint = hint.__origin__ if typing.get_origin(hint) is typing.Annotated else hint
        if shape:
            hint = hint.__args__[0] if typing.get_origin(hint) is list else float
        field = np.dtype((hint if hint in (bool, int, float) else _dtype(hint), shape))
        names.append(name)
        formats.append(field)
        offsets.append(size + -size % _alignment(field.itemsize))
        size = offsets[-1] + field.itemsize
    size += -size % _alignment(size)
    scalar = type(layout.__name__, (np.void,), {name: _attribute(name) for name in names})
    fields = {'names': names, 'formats': formats, 'offsets': offsets, 'itemsize': size}
    return np.dtype((scalar, cast(Any, fields)))


def _alignment(size: int) -> int:
    """NumPy's own is lost in nested records."""
    return _CACHE_LINE if size >= 4 * _CACHE_LINE else 8


def _zeroed(dtype: np.dtype[Any]) -> Array:
    """Fresh pages, which cost nothing until they are touched. Most of a filter's never are."""
    return np.frombuffer(mmap.mmap(-1, dtype.itemsize, access=mmap.ACCESS_COPY), dtype)


def memory_for(layout: type) -> Array:
    """An array of one zeroed record, whose fields are a class's annotations.

    A field is a bool, an int, a float, another layout, ``Annotated[Array, *shape]`` for floats,
    or ``Annotated[list[Layout], count]``. Annotations that are no numbers are passed over.
    """
    return _zeroed(_dtype(layout))


def record(layout: type[Record]) -> Record:
    return cast(Record, memory_for(layout)[0])


class SparseCopy:
    """The words of such a memory that are not zero, from which copies are quick to make."""

    def __init__(self, memory: Array) -> None:
        words = memory.view(np.uint64)
        self._dtype, self._at = memory.dtype, np.flatnonzero(words != 0)
        self._words = words[self._at]

    def restore(self) -> Array:
        memory = _zeroed(self._dtype)
        memory.view(np.uint64)[self._at] = self._words
        return memory

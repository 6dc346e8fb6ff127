"""Compiling hundreds of kernels in a fraction of the time that numba would take.

numba treats each function as a program of its own, with Python objects to count and free. Our
kernels have neither. Every shortcut here uses a private part of numba, and steps aside if that part
is gone: the code is then the same, and only takes longer to compile.
"""

import contextlib
import gc
import inspect
from collections.abc import Callable, Iterator
from typing import Any, cast

import llvmlite.binding as llvm
from numba.core import base, postproc, transforms, types
from numba.core.compiler import Compiler

_NEEDLESS_PASSES = {'WithLifting', 'NopythonRewrites', 'DumpParforDiagnostics'}
"""They are for `with` blocks, arithmetic on whole arrays and parallel loops."""
_CLOSURE_PASSES = {'InlineClosureLikes', 'MakeFunctionToJitFunction'}
_SIMPLIFYING = ('sroa', 'instruction_combine', 'simplify_cfg')
_FIRST_LLVM_PASSES = (*_SIMPLIFYING, 'always_inliner', *_SIMPLIFYING)
"""Without these before the full optimisation, a step in orbit takes half as long again."""
_RARE_COLLECTION = (200_000, 1000, 1000)  # objects; Python's defaults cost a tenth of the time
_ENTRY_MARK = 'is_an_entry_point'
_LIBRARY_HOOKS = (
    '_final_module',
    '_finalized',
    '_get_module_for_linking',
    '_linking_libraries',
    '_optimize_final_module',
    '_optimize_functions',
)


class _WithFewerPasses(Compiler):
    def define_pipelines(self) -> Any:
        state: Any = self.state
        library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        if all(hasattr(library, name) for name in _LIBRARY_HOOKS):
            library._optimize_functions = lambda _: None  # the entry point's optimisation does it
            self.adapt(library)
            state.library = library
        has_closure = any(map(inspect.iscode, state.func_id.code.co_consts))
        skipped = _NEEDLESS_PASSES if has_closure else _NEEDLESS_PASSES | _CLOSURE_PASSES
        pipelines = cast(Any, super()).define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in skipped]
        return pipelines

    def adapt(self, library: Any) -> None:
        raise NotImplementedError


class ForLinkingOnly(_WithFewerPasses):
    """Leaves a kernel as LLVM code, for the entry point that calls it to link and optimise once.

    numba would link, optimise and assemble each kernel together with all those below it.
    """

    def adapt(self, library: Any) -> None:
        state: Any = self.state
        library.is_kernel = True
        library.finalize = lambda: setattr(library, '_finalized', True)
        state.targetctx = state.targetctx.subtarget()
        state.targetctx.get_executable = lambda *_: [].copy  # any unique builtin: it is a key


class AsOneProgram(_WithFewerPasses):
    """Links an entry point with its kernels, and tells LLVM that nothing else calls them.

    LLVM then drops the arguments that they do not use, and inlines those that have one caller.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with _shortcuts():
            return cast(Any, super()).compile_extra(func)

    def adapt(self, library: Any) -> None:
        finalize = library.finalize

        def link_and_finalize() -> None:
            _link_kernels(library)
            finalize()

        def hide_kernels_and_optimise() -> None:
            for function in library.get_defined_functions():
                if function.linkage.name == 'linkonce_odr':
                    function.linkage = 'internal'
            try:
                _optimise(library)
            except (AttributeError, TypeError):
                type(library)._optimize_functions(library, library._final_module)
                type(library)._optimize_final_module(library)

        library.finalize = link_and_finalize
        library._get_module_for_linking = lambda: _names_only(library._final_module)
        library._optimize_final_module = hide_kernels_and_optimise
        library.enable_object_caching()


def _names_only(module: Any) -> Any:
    """What the cache keeps beside the machine code, in place of all the LLVM code.

    That would take 0.2 s and 24 MB to load, and only serves to call it from other compiled code.
    """
    lines = [
        f'@"{symbol.name}" = global i8 0'
        for symbol in (*module.functions, *module.global_variables)
        if not symbol.is_declaration and symbol.linkage.name not in ('internal', 'private')
    ]
    return llvm.parse_assembly('\n'.join([*lines, f'declare void @{_ENTRY_MARK}()']))


def _optimise(entry: Any) -> None:
    """numba would optimise each function in full, then the whole lightly, and then in full."""
    first = llvm.create_new_module_pass_manager()
    for name in _FIRST_LLVM_PASSES:
        getattr(first, f'add_{name}_pass')()
    first.run(entry._final_module, entry.codegen._pass_builder())
    full, builder = entry.codegen._module_pass_manager()
    full.run(entry._final_module, builder)


def _link_kernels(entry: Any) -> None:
    """Link in every kernel that it reaches, and leave numba's own functions to numba."""
    kernels: dict[Any, Any] = {}
    others: dict[Any, None] = {}
    pending = list(entry._linking_libraries)
    while pending:
        library = pending.pop()
        if library in kernels or library in others:
            continue
        if not hasattr(library, 'is_kernel'):
            linked = library._get_module_for_linking().functions
            if any(function.name == _ENTRY_MARK for function in linked):
                raise TypeError(f'compiled code calls {library.name}; make that a kernel')
            others[library] = None
        else:
            kernels[library] = library._final_module.clone()  # another entry point may need it
            pending += library._linking_libraries
    entry._linking_libraries = list(others)
    if not (modules := list(kernels.values())):
        return
    while len(modules) > 1:  # in pairs, since each link takes as long as its target is large
        first, second, *rest = modules
        first.link_in(second)
        modules = [*rest, first]
    for function in modules[0].functions:
        if not function.is_declaration and function.linkage.name == 'external':
            function.linkage = 'linkonce_odr'
    entry._final_module.link_in(modules[0])


@contextlib.contextmanager
def _shortcuts() -> Iterator[None]:
    """For as long as an entry point compiles. numba's lock keeps all other compiling out."""
    with contextlib.ExitStack() as undo:
        for owner, name, replacement in (
            # Each pass writes out its argument types for a log, and ours have thousands of fields.
            (types.Record, '__repr__', lambda _: lambda record: record.name),
            (types.BaseFunction, 'get_call_type', _remembering_signatures),
            (base.BaseContext, 'get_abi_sizeof', _remembering_sizes),
            (postproc.PostProcessor, 'run', _without_lifetimes),
        ):
            if original := vars(owner).get(name):
                undo.callback(setattr, owner, name, original)
                setattr(owner, name, replacement(original))
        undo.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(*_RARE_COLLECTION)
        yield


def _remembering_signatures(get_call_type: Callable[..., Any]) -> Callable[..., Any]:
    """numba tries every meaning of an operator anew, each time that it meets one."""
    known: dict[object, Any] = {}

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, tuple(args), tuple(dict(kws).items())
        if (signature := known.get(key)) is None:
            signature = known[key] = get_call_type(function, context, args, kws)
        return signature

    return remembered


def _remembering_sizes(get_size: Callable[..., int]) -> Callable[..., int]:
    """For each variable, numba builds an LLVM module in order to ask for the size of its type."""
    known: dict[str, int] = {}

    def remembered(context: Any, kind: Any) -> int:
        if (name := str(kind)) not in known:
            known[name] = get_size(context, kind)
        return known[name]

    return remembered


def _without_lifetimes(run: Callable[..., None]) -> Callable[..., None]:
    """After most passes numba works out where each variable dies, in order to free it there."""

    def tidy(processor: Any, *args: Any, **kws: Any) -> None:
        with contextlib.suppress(AttributeError):
            code = processor.func_ir
            if code.func_id.modname.startswith('adcs_ros.') and not code.is_generator:
                code.blocks = cast(Any, transforms).canonicalize_cfg(code.blocks)
                code.variable_lifetime = cast(Any, postproc).VariableLifetime(code.blocks)
                code.generator_info = None
                return
        run(processor, *args, **kws)

    return tidy

"""numba's dispatcher, made to optimise each line once.

numba turns every function into machine code of its own, with wrappers for Python and for C, and
optimises it again as a part of each caller, at every depth. Here a kernel has a twin, which other
kernels call. The twin is only translated; the kernel that Python calls optimises the whole.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import entrypoints, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import TypingError
from numba.core.postproc import PostProcessor, VariableLifetime
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from hepcluster._support.garbage import collection_paused
from hepcluster._support.kernel_lowering import ShortChoices, ShortLowering

# Kernels have loops over plain arrays: no closures, contexts, unrolled tuples or expressions of
# whole arrays. And without counts of references, the ends of variables' lives do not matter.
_NEEDLESS_PASSES = {
    *("with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function"),
    *("inline_inlinables", "find_literally", "literal_unroll", "LiteralPropagation"),
    *("rewrite_semantic_constants", "inline_overloads", "nopython_rewrites"),
    *("ir_legalization", "annotate_types"),
}


class _Code(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Not before all parts are there."""
        module.data_layout = self._codegen._data_layout


class _Translation(_Code):
    """Code that is only ever linked into a `_Whole`."""

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Whole(_Code):
    _linking_libraries: list[Any]
    unrolls = False

    def add_ir_module(self, module: Any) -> None:
        """Python's way in only unpacks the arguments, and is not worth optimising."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def finalize(self) -> None:
        """Link each part once, after all its callers: the linker drops what nobody calls yet."""
        order: list[Any] = []

        def visit(libraries: list[Any]) -> None:
            for library in libraries:
                if library not in order:
                    visit(library._linking_libraries if isinstance(library, _Translation) else [])
                    order.append(library)

        visit(self._linking_libraries)
        self._linking_libraries = order[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Without numba's first round, whose purpose is to drop counts of references."""
        if numba.version_info.short < (0, 62):  # Those have LLVM's older interface.
            return super()._optimize_final_module()  # type: ignore[no-any-return]
        tuning = llvm.create_pipeline_tuning_options(speed_level=3 if self.unrolls else 1)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = self.unrolls
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
        return None


class _Compiler(Compiler):  # type: ignore[misc]
    unrolls = False

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.unrolls = self.unrolls
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (ShortLowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step.name() not in _NEEDLESS_PASSES
        ]
        pipeline.add_pass_after(ShortChoices, IRProcessing)
        pipeline.finalize()
        return [pipeline]


class _Unroller(_Compiler):
    unrolls = True


class _Translator(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Translation(self.state.targetctx.codegen(), function.__qualname__)
        return Compiler.compile_extra(self, function)


class _Twin(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One version serves all constant arguments, unless its types depend on their values."""
        with suppress(TypingError):
            return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)
        return super().get_call_template(arguments, keywords)

    def add_overload(self, compiled: Any) -> None:
        key = object()  # In place of the address of machine code.
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


@contextmanager
def _without_extensions() -> Iterator[None]:
    """Keep numba from importing vector for us. It still does for anyone else's function."""
    skip = "vector" not in sys.modules and not entrypoints._already_initialized
    if skip:
        entrypoints._already_initialized = True
    try:
        yield
    finally:
        if skip:
            entrypoints._already_initialized = False


_signatures: dict[Any, Any] = {}
_search_signature, _follow_lives = types.Function.get_call_type, PostProcessor.run


def _remembered_signature(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba searches all its templates whenever it meets `x * y` or `x[i]`, and to lower it."""
    key = function, tuple(arguments)
    if not keywords and key in _signatures:
        return _signatures[key]
    found = _search_signature(function, context, arguments, keywords)
    # What numba implements in Python depends on the caller's options too.
    if not keywords and function.get_impl_key(found) is function.typing_key:
        _signatures[key] = found
    return found


def _follow_lives_if_needed(processor: Any, emit_dels: bool = False, **options: Any) -> None:
    """numba works out where each variable dies after most of its passes."""
    code = processor.func_ir
    if emit_dels or code.is_generator:
        _follow_lives(processor, emit_dels, **options)
    else:
        code.variable_lifetime, code.generator_info = VariableLifetime(code.blocks), None


@contextmanager
def _without_repetition() -> Iterator[None]:
    """numba is patched only under the compiler's lock, so nobody else's function sees that."""
    before = types.Function.get_call_type, PostProcessor.run
    types.Function.get_call_type, PostProcessor.run = _remembered_signature, _follow_lives_if_needed
    try:
        yield
    finally:
        types.Function.get_call_type, PostProcessor.run = before


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(
        self, function: Any, local_types: Any, options: dict[str, Any], unrolls: bool
    ) -> None:
        compiler = _Unroller if unrolls else _Compiler
        super().__init__(function, local_types, options, pipeline_class=compiler)

    @cached_property
    def _twin(self) -> _Twin:
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Twin(self.py_func, self.locals, options, pipeline_class=_Translator)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._twin)

    def _compilation_chain_init_hook(self) -> None:
        """Kernels take NumPy's types only, so cached code needs no other package's extensions."""

    def compile(self, signature: Any) -> Any:
        with (
            global_compiler_lock,
            collection_paused(),
            _without_extensions(),
            _without_repetition(),
        ):
            return super().compile(signature)

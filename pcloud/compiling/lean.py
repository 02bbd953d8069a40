"""A shorter way through Numba's compiler, on its private parts. It is used only if a trial comes out right.

Numba optimises each helper together with all that it calls, and makes machine code of it, at every level of calls.
Here a helper stays as it was written until a kernel needs it, and the kernel is optimised once.
"""

import functools
from typing import Any, NamedTuple

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.datamodel import default_manager, models

from pcloud.compiling.fallbacks import or_without

#: Kernels have no closures, and no expressions on whole arrays.
_UNUSED_PASSES = ("WithLifting", "InlineClosureLikes", "NopythonRewrites", "InlineInlinables")


def _optimise(module: llvm.ModuleRef, triple: str, cpu: str, features: str) -> None:
    """At LLVM's first level. The hot loops are written in lanes, and gain nothing from the slower levels."""
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features)
    tuning = llvm.create_pipeline_tuning_options(speed_level=min(int(numba.config.OPT), 1))
    tuning.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _NoEngine:
    """A helper never reaches the engine, so there is no place there for its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._codegen, name)


class _HelperLibrary(_Unoptimised):
    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _KernelLibrary(_Unoptimised):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(libraries: list[Any]) -> None:
            for library in libraries:
                if library not in callees_first:
                    visit(library._linking_libraries if isinstance(library, _HelperLibrary) else [])
                    callees_first[library] = None

        visit(self._linking_libraries)
        self._linking_libraries = list(callees_first)[::-1]  # The linker drops what nothing has asked for yet.
        super().finalize()

    def _optimize_final_module(self) -> None:
        _optimise(self._final_module, *self.codegen.magic_tuple())
        for function in self._final_module.functions:  # Another process may give the same name to another helper.
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal


class _LeanCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED_PASSES]
            pipeline.finalize()
        return pipelines


class _WholeTuple(models.TupleModel):
    """Passes a named tuple as one value. Numba would take a tree apart into some two hundred at every call."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _pass_whole(module_prefix: str) -> None:
    """For the named tuples of these modules alone; other people's functions are compiled as before."""
    usual = default_manager._handlers[numba.types.NamedTuple]

    def choose(manager: Any, kind: Any) -> Any:
        return (_WholeTuple if kind.instance_class.__module__.startswith(module_prefix) else usual)(manager, kind)

    default_manager.register(numba.types.NamedTuple, choose)


class _Trial(NamedTuple):
    whole: int
    part: float


@functools.cache
def _working_compiler() -> Any:
    with or_without("the quick compiler"):
        _pass_whole(__name__)
        add = numba.njit(pipeline_class=_LeanCompiler, no_cpython_wrapper=True)(lambda pair: pair.whole + pair.part)
        if numba.njit(pipeline_class=_LeanCompiler)(lambda pair: add(pair))(_Trial(2, 0.5)) != 2.5:
            raise RuntimeError("its trial gave a wrong sum")
        _pass_whole("pcloud.")
        return _LeanCompiler
    return Compiler


def choose_compiler(*arguments: Any) -> Any:
    """Serves as a ``pipeline_class``, so that the trial waits until something has to be compiled."""
    return _working_compiler()(*arguments)


def ignore_literals(dispatcher: Any) -> None:
    """Numba would compile a helper again for each constant that it is called with."""
    template_for = dispatcher.get_call_template

    def without_literals(arguments: Any, *rest: Any, **named: Any) -> Any:
        return template_for([numba.types.unliteral(kind) for kind in arguments], *rest, **named)

    dispatcher.get_call_template = without_literals

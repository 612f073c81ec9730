"""What LLVM can do for speed, and numba does not offer."""

import math
from functools import partial
from types import ModuleType
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, compiler, compiler_machinery, ir, lowering, typed_passes, types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.types.misc import Module
from numba.extending import NativeValue, intrinsic, typeof_impl, unbox


@typeof_impl.register(ModuleType)  # type: ignore[untyped-decorator]
def _type_of_module(module: ModuleType, _: object) -> Any:
    """Lets a kernel take a module of kernels. It is compiled, and cached, once for each module."""
    return Module(module)


@unbox(Module)  # type: ignore[untyped-decorator]
def _unbox_module(_type: object, _module: object, unboxing: Any) -> Any:
    return NativeValue(unboxing.context.get_dummy_value())


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def scratch(_: object, rows: Any, columns: Any) -> Any:
    """A table of floats on the stack, with any content. Its size must be constant.

    It costs nothing to make, but ends with the kernel that made it, so it must not be returned.
    """
    if not all(isinstance(size, types.IntegerLiteral) for size in (rows, columns)):
        return None
    kind, shape = types.float64[:, ::1], (rows.literal_value, columns.literal_value)

    def generate(context: Any, builder: Any, *_: object) -> Any:
        from numba.np import arrayobj  # Only compiling needs it, and it is slow to load.

        memory = cgutils.alloca_once(builder, llvm.ArrayType(llvm.DoubleType(), math.prod(shape)))
        constant = partial(context.get_constant, types.intp)
        return arrayobj.populate_array(
            context.make_array(kind)(context, builder),
            data=cgutils.gep_inbounds(builder, memory, 0, 0),
            shape=list(map(constant, shape)),
            strides=[constant(8 * shape[1]), constant(8)],
            itemsize=constant(8),
            meminfo=None,
        )._getvalue()

    return kind(rows, columns), generate


@intrinsic  # type: ignore[untyped-decorator]
def power(_: object, base: Any, exponent: Any) -> Any:
    """A float to a whole power from 0 to 63, by squaring. With a constant one, no loop is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        square, bits = arguments
        product = square.type(1.0)
        for place in range(6):
            wanted = builder.trunc(builder.lshr(bits, bits.type(place)), cgutils.bool_t)
            product = builder.select(wanted, builder.fmul(product, square), product)
            square = builder.fmul(square, square)
        return product

    return types.float64(types.float64, types.int64), generate


class _UnrollingLower(lowering.Lower):  # type: ignore[misc]
    """Asks LLVM to unroll each loop in full, by a hint on the jump that closes it."""

    def pre_lower(self) -> None:
        super().pre_lower()
        unroll, self._hints = self.module.add_metadata(["llvm.loop.unroll.full"]), {}
        for head in compute_cfg_from_blocks(self.blocks).loops():
            hint = self._hints[head] = llvm.MDValue(self.module, [], str(len(self.module.metadata)))
            hint.operands = hint, unroll

    def lower_inst(self, statement: Any) -> None:
        super().lower_inst(statement)
        if isinstance(statement, ir.Jump) and statement.target in self._hints:
            self.builder.block.terminator.set_metadata("llvm.loop", self._hints[statement.target])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _UnrollingLowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "flowd_unrolling_lowering"
    lowering_class = _UnrollingLower


class UnrollingCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [
            (_UnrollingLowering if issubclass(step, typed_passes.NativeLowering) else step, name)
            for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]

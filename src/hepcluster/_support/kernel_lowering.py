"""Short LLVM code for what kernels do most: indexing, loops, calls and complex products.

numba spells each of these in dozens of instructions, which Python writes and LLVM then deletes.
The meaning is numba's, and whatever is not met here goes numba's way.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite.ir import InsertValue, IRBuilder
from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.extending import intrinsic
from numba.core.ir_utils import get_definition, guard
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

# The members of numba's structure for an array.
_OWNER, _PARENT, _SIZE, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(7)

# A value of LLVM with its type in numba, or None where there is no short way.
_Typed = tuple[Any, Any] | None


class _Builder(IRBuilder):  # type: ignore[misc]
    def extract_value(self, whole: Any, place: Any, name: str = "") -> Any:
        """What was put into a structure needs no instruction to come out."""
        path = list(place) if isinstance(place, list | tuple) else [place]
        while path and isinstance(whole, InsertValue):
            filled = list(whole.indices)
            if filled == path[: len(filled)]:
                whole, path = whole.value, path[len(filled) :]
            elif path == filled[: len(path)]:
                break
            else:
                whole = whole.aggregate
        return super().extract_value(whole, path, name) if path else whole


class _Lower(Lower):  # type: ignore[misc]
    def setup_function(self, described: Any) -> None:
        super().setup_function(described)
        self.builder = _Builder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)
        # What is set once and for all in the first block needs no place in memory.
        names = [[a.target.name for a in b.find_insts(ir.Assign)] for b in self.blocks.values()]
        times = Counter(name for block in names for name in block)
        self._singly_assigned_vars.update(name for name in names[0] if times[name] == 1)

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)
        self.post_block(block)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        """There is no old value to release."""
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        short_way = _SHORT_WAYS.get(expression.op)
        if short_way and (found := short_way(self, expression)):
            return self.context.cast(self.builder, *found, result)
        return super().lower_expr(result, expression)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        kind = self.typeof(target.name)
        if 0 < self._index_count(target, index) == kind.ndim:
            item = self._cast_var(value, signature.args[2])
            item = self.context.cast(self.builder, item, signature.args[2], kind.dtype)
            self.context.pack_value(self.builder, kind.dtype, item, self._address(target, index))
        else:
            super().lower_setitem(target, index, value, signature)

    def _index_count(self, array: Any, index: Any) -> int:
        """How many integers index an aligned array of numbers in C's order; else 0."""
        kind, by = self.typeof(array.name), self.typeof(index.name)
        parts = list(by) if isinstance(by, types.BaseTuple) else [by]
        is_plain = type(kind) is types.Array and kind.layout == "C" and kind.aligned
        is_plain = is_plain and isinstance(kind.dtype, types.Number | types.Boolean)
        return len(parts) * (is_plain and all(isinstance(by, types.Integer) for by in parts))

    def _address(self, array: Any, index: Any) -> Any:
        """Of the item, or of a row's first."""
        builder, whole = self.builder, self.loadvar(array.name)
        given, by = self.loadvar(index.name), self.typeof(index.name)
        is_tuple, offset = isinstance(by, types.BaseTuple), None
        parts = list(by) if is_tuple else [by]
        for axis in range(self.typeof(array.name).ndim):
            is_signed = axis < len(parts) and parts[axis].signed
            size = builder.extract_value(whole, [_SHAPE, axis]) if axis or is_signed else None
            offset = builder.mul(offset, size) if axis else None
            if axis < len(parts):
                at = builder.extract_value(given, axis) if is_tuple else given
                at = self.context.cast(builder, at, parts[axis], types.intp)
                if is_signed:
                    at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
                offset = builder.add(offset, at) if axis else at
        return builder.gep(builder.extract_value(whole, _DATA), [offset])

    def _item(self, expression: Any) -> _Typed:
        builder, array = self.builder, expression.value
        index = expression.index if expression.op == "getitem" else expression.index_var
        if index is None or not (count := self._index_count(array, index)):
            return None
        kind, address = self.typeof(array.name), self._address(array, index)
        if count == kind.ndim:
            return self.context.unpack_value(builder, kind.dtype, address), kind.dtype
        whole, row_kind = self.loadvar(array.name), self.fndesc.calltypes[expression].return_type
        row, size = self.context.get_constant_null(row_kind), None
        for member in (_OWNER, _PARENT, _ITEM_SIZE):
            row = builder.insert_value(row, builder.extract_value(whole, member), member)
        for axis in range(row_kind.ndim):
            length = builder.extract_value(whole, [_SHAPE, count + axis])
            stride = builder.extract_value(whole, [_STRIDES, count + axis])
            row = builder.insert_value(row, length, [_SHAPE, axis])
            row = builder.insert_value(row, stride, [_STRIDES, axis])
            size = builder.mul(size, length) if axis else length
        row = builder.insert_value(row, size, _SIZE)
        return builder.insert_value(row, address, _DATA), row_kind

    def _complex(self, expression: Any) -> _Typed:
        builder, kind = self.builder, types.complex128
        name = expression.fn.__name__.removeprefix("i")
        if name not in ("add", "sub", "mul"):
            return None
        if self.fndesc.calltypes[expression].args != (kind, kind):
            return None
        sides = [self._cast_var(side, kind) for side in (expression.lhs, expression.rhs)]
        a, b, c, d = (builder.extract_value(side, part) for side in sides for part in (0, 1))
        if name == "mul":
            ac, bd, ad, bc = (builder.fmul(*pair) for pair in ((a, c), (b, d), (a, d), (b, c)))
            return self._joined(kind, builder.fsub(ac, bd), builder.fadd(ad, bc))
        combine = builder.fadd if name == "add" else builder.fsub
        return self._joined(kind, combine(a, c), combine(b, d))

    def _member(self, expression: Any) -> _Typed:
        kind = self.typeof(expression.value.name)
        if isinstance(kind, types.Complex) and expression.attr in ("real", "imag"):
            place, kind = int(expression.attr == "imag"), kind.underlying_float
        elif isinstance(kind, types.Array) and expression.attr == "shape":
            place, kind = _SHAPE, types.UniTuple(types.intp, kind.ndim)
        else:
            return None
        return self.builder.extract_value(self.loadvar(expression.value.name), place), kind

    def _joined(self, kind: Any, *members: Any) -> _Typed:
        whole = self.context.get_constant_undef(kind)
        for place, member in enumerate(members):
            whole = self.builder.insert_value(whole, member, place)
        return whole, kind

    def _call(self, expression: Any) -> _Typed:
        function, signature = self.typeof(expression.func.name), self.fndesc.calltypes[expression]
        if expression.kws or expression.vararg or len(expression.args) != len(signature.args):
            return None
        builder, name = self.builder, getattr(function, "typing_key", None)
        if name is len and isinstance(signature.args[0], types.Array):
            array = self.loadvar(expression.args[0].name)
            return builder.extract_value(array, [_SHAPE, 0]), types.intp
        if name is complex and signature.args == (types.float64, types.float64):
            parts = map(self._cast_var, expression.args, signature.args)
            return self._joined(types.complex128, *parts)
        if name is range and len(signature.args) < 3:
            bounds = list(map(self._cast_var, expression.args, signature.args))
            start, stop = [bounds[0].type(0), *bounds][-2:]
            return self._joined(signature.return_type, start, stop, stop.type(1))
        if isinstance(function, types.Dispatcher):
            compiled = function.dispatcher.overloads.get(signature.args)
            if compiled and not isinstance(signature.return_type, types.Optional):
                arguments = list(map(self._cast_var, expression.args, signature.args))
                return self._call_kernel(compiled, arguments), signature.return_type
        return None

    def _call_kernel(self, compiled: Any, arguments: list[Any]) -> Any:
        """An error is written straight to where our own would go."""
        builder, context, described = self.builder, self.context, compiled.fndesc
        if (callee := builder.module.globals.get(described.mangled_name)) is None:
            callee = context.declare_function(builder.module, described)
            context.add_linking_libs([compiled.library])
        result = self.alloca_lltype("", self.call_conv.get_return_type(described.restype).pointee)
        packed = context.get_arg_packer(described.argtypes).as_arguments(builder, arguments)
        status = builder.call(callee, [result, self.function.args[1], *packed])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, described.restype, builder.load(result))

    def _start_loop(self, expression: Any) -> _Typed:
        builder, kind = self.builder, self.typeof(expression.value.name)
        if not isinstance(kind, types.RangeType):
            return None
        start, stop, step = cgutils.unpack_tuple(builder, self.loadvar(expression.value.name), 3)
        if getattr(step, "constant", None) != 1:
            return None
        at, left = self.alloca_lltype("", start.type), self.alloca_lltype("", start.type)
        builder.store(start, at)
        builder.store(builder.sub(stop, start), left)
        return self._joined(kind.iterator_type, at, stop, step, left)

    def _next_in_loop(self, expression: Any) -> _Typed:
        builder = self.builder
        if not isinstance(self.typeof(expression.value.name), types.RangeIteratorType):
            return None
        at, _, step, left = cgutils.unpack_tuple(builder, self.loadvar(expression.value.name), 4)
        value, count = builder.load(at), builder.load(left)
        goes_on = builder.icmp_signed(">", count, count.type(0))
        builder.store(builder.add(value, step), at)
        builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
        return self._joined(self.fndesc.calltypes[expression].return_type, value, goes_on)

    def _part_of_pair(self, expression: Any) -> _Typed:
        pair, kind = self.loadvar(expression.value.name), self.typeof(expression.value.name)
        if expression.op == "pair_first":
            return self.builder.extract_value(pair, 0), kind.first_type
        return self.builder.extract_value(pair, 1), kind.second_type


_SHORT_WAYS = {
    "getitem": _Lower._item,
    "static_getitem": _Lower._item,
    "binop": _Lower._complex,
    "inplace_binop": _Lower._complex,
    "getattr": _Lower._member,
    "call": _Lower._call,
    "getiter": _Lower._start_loop,
    "iternext": _Lower._next_in_loop,
    "pair_first": _Lower._part_of_pair,
    "pair_second": _Lower._part_of_pair,
}


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):  # type: ignore[misc]
    _name = "hepcluster_lowering"
    lowering_class = _Lower


def _choice(is_better: Any) -> Any:
    """Python's `min` or `max` of two numbers: the first, unless the second is better."""

    def typed(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def lowered(context: Any, builder: Any, _: Any, both: Any) -> Any:
            compare = context.get_function(is_better, types.boolean(kind, kind))
            return builder.select(compare(builder, both[::-1]), both[1], both[0])

        return kind(kind, kind), lowered

    return intrinsic(typed)


_CHOICES = {"min": _choice(operator.lt), "max": _choice(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class ShortChoices(FunctionPass):  # type: ignore[misc]
    """numba would compile `min` and `max` anew for each kind of caller."""

    _name = "hepcluster_choices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                called = guard(get_definition, state.func_ir, call.func)
                if isinstance(called, ir.Global) and len(call.args) == 2 and not call.kws:
                    called.value = _CHOICES.get(called.name, called.value)
        return True

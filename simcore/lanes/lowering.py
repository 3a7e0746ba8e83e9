"""A traced kernel as LLVM vector instructions."""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir

from simcore.lanes.program import Program
from simcore.lanes.values import Kind, Op

PASSES, ENTRIES, CAPACITY, TABLE = range(4)

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_SCALARS = {
    "f64": ir.DoubleType(),
    "f32": ir.FloatType(),
    "u64": _I64,
    "u32": _I32,
    "mask": ir.IntType(1),
}
_REAL = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negative": "fneg"}
_WORD = {"+": "add", "-": "sub", "*": "mul", "&": "and_", "|": "or_", "^": "xor", "not": "not_"}
_WORD |= {"<<": "shl", ">>": "lshr"}
# fmuladd is one rounding on a CPU with FMA and two on one without, at every lane width.
_INTRINSICS = {"fma": "fmuladd", "abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
_CONVERSIONS = {
    ("f64", "f32"): "fptrunc",
    ("f32", "f64"): "fpext",
    ("u32", "f32"): "sitofp",
}


def lower(module: ir.Module, program: Program, width: int) -> ir.Function:
    """Define the kernel in `module`."""
    return _Function(module, program, width, "kernel", program.body).function


class _Function:
    def __init__(
        self, module: ir.Module, program: Program, width: int, name: str, body: list[Op]
    ) -> None:
        self.module, self.program, self.width = module, program, width
        real = _SCALARS["f64"].as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [real, real, _I64.as_pointer()])
        self.function = ir.Function(module, signature, f"lanes_{name}")
        self.function.linkage = "internal"
        self.function.attributes.add("noinline")
        self.function.attributes.alignstack = 64  # or half of all spills straddle cache lines
        if platform.machine() in ("x86_64", "AMD64"):
            # Scheduling as for an in-order core interleaves independent chains, which are too long
            # for any core to overlap by itself. llvmlite's own `add` knows no string attributes.
            set.add(self.function.attributes, '"tune-cpu"="atom"')
        for argument in self.function.args:
            argument.add_attribute("noalias")
        self.rows, self.log, self.control = self.function.args
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.values: dict[Op, Any] = {}
        self.block(body, None)
        self.builder.ret_void()

    def vector(self, kind: Kind | None) -> ir.VectorType:
        return ir.VectorType(_SCALARS[kind or "f64"], self.width)

    def value(self, op: Op) -> Any:
        if op.code == "constant":
            return self.vector(op.kind)([op.detail] * self.width)
        return self.values[op]

    def slot(self, array: Any, row: Any, kind: Kind | None) -> Any:
        b = self.builder
        start = b.gep(array, [b.mul(row, _I64(self.width))], inbounds=True)
        return b.bitcast(start, self.vector(kind).as_pointer())

    def counter(self, index: int, add: int = 0) -> Any:
        """A word of `control`, as it was before `add`."""
        b = self.builder
        address = b.gep(self.control, [_I64(index)], inbounds=True)
        before = b.load(address)
        if add:
            b.store(b.add(before, _I64(add)), address)
        return before

    def picked(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_I32, self.width)(order))

    def anywhere(self, mask: Any) -> Any:
        bits = ir.IntType(self.width)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(mask, bits), bits(0))

    def block(self, body: list[Op], leave: Any) -> None:
        for op in body:
            args = [self.value(arg) for arg in op.args]
            if op.kind is None:
                self.statement(op, args, leave)
            else:
                self.values[op] = self.expression(op, args)

    def statement(self, op: Op, args: list[Any], leave: Any) -> None:
        b = self.builder
        match op.code:
            case "store":
                b.store(args[0], self.slot(self.rows, _I64(op.detail), op.args[0].kind), align=8)
            case "when":
                with b.if_then(self.anywhere(args[0]), likely=False):
                    self.block(op.body, leave)
            case "loop":
                top, after = b.append_basic_block(), b.append_basic_block()
                b.branch(top)
                b.position_at_end(top)
                self.block(op.body, after)
                self.counter(PASSES, add=-1)
                b.branch(top)
                b.position_at_end(after)
            case "proceed":
                with b.if_then(b.not_(self.anywhere(args[0]))):
                    b.branch(leave)
            case "stop":
                with b.if_then(self.anywhere(args[0]), likely=False):
                    b.ret_void()
            case "pause":
                due = b.icmp_signed(">=", self.counter(ENTRIES), self.counter(CAPACITY))
                if op.detail:
                    due = b.or_(due, b.icmp_signed("<=", self.counter(PASSES), _I64(0)))
                with b.if_then(due, likely=False):
                    b.ret_void()
            case "append":
                first = b.mul(self.counter(ENTRIES, add=1), _I64(self.program.log_fields))
                for i, field in enumerate(args):
                    b.store(field, self.slot(self.log, b.add(first, _I64(i)), "f64"), align=8)
            case "call":
                name, body = op.detail, self.program.routines[op.detail]
                if f"lanes_{name}" not in self.module.globals:
                    _Function(self.module, self.program, self.width, name, body)
                b.call(self.module.globals[f"lanes_{name}"], self.function.args)

    def expression(self, op: Op, args: list[Any]) -> Any:
        b, result = self.builder, self.vector(op.kind)
        match op.code:
            case "load":
                return b.load(self.slot(self.rows, _I64(op.detail), op.kind), align=8)
            case "where":
                return b.select(*args)
            case "<" | "<=" | "==":
                return b.fcmp_ordered(op.code, *args)
            case "view":
                return b.bitcast(args[0], result)
            case "convert":
                return getattr(b, _CONVERSIONS[str(op.args[0].kind), str(op.kind)])(args[0], result)
            case "lookup":
                table = b.inttoptr(self.counter(TABLE), _SCALARS["f64"].as_pointer())
                found = result(ir.Undefined)
                for lane in map(_I32, range(self.width)):
                    place = b.fptosi(b.extract_element(args[0], lane), _I64)
                    found = b.insert_element(found, b.load(b.gep(table, [place])), lane)
                return found
            case "partner":
                return self.picked(args[0], [i ^ 1 for i in range(self.width)])
            case "high" | "low":
                halves = b.bitcast(args[0], ir.VectorType(_I32, 2 * self.width))
                return self.picked(halves, [2 * i + (op.code == "high") for i in range(self.width)])
        if op.code in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op.code]}.v{self.width}{op.kind}"
            if name not in self.module.globals:
                ir.Function(self.module, ir.FunctionType(result, [result] * len(args)), name)
            return b.call(self.module.globals[name], args)
        return getattr(b, (_REAL if op.kind in ("f64", "f32") else _WORD)[op.code])(*args)

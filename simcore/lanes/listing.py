"""A traced kernel as text, for people to read and for the cache to be keyed on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from simcore.lanes.program import Program
from simcore.lanes.values import Op

_LONGEST_TERM = 60


def listing(program: Program) -> str:
    rows, indexed = list(program.rows), list(program.indexed_rows)
    blocks = {**program.routines, "kernel": program.body}
    uses: Counter[Op] = Counter()
    terms: dict[Op, str] = {}

    def count(block: list[Op]) -> None:
        for op in reversed(block):
            count(op.body)
            if op.kind is None or uses[op]:
                uses.update(op.args)

    def term(op: Op) -> str:
        return repr(op.detail) if op.code == "constant" else terms[op]

    def row(op: Op) -> str:
        cursor = op.args[op.code == "store" :]
        return f"{indexed[op.detail]}[{term(*cursor)}]" if cursor else rows[op.detail]

    def expression(op: Op) -> str:
        args = [term(arg) for arg in op.args]
        if op.code == "load":
            return row(op)
        if op.code in ("convert", "view"):
            return f"{op.code}({args[0]}, {op.kind})"
        if op.code.isalpha():
            return f"{op.code}({', '.join(args)})"
        return f"({args[0]} {op.code} {args[1]})"

    def statement(op: Op) -> str:
        args = ", ".join(term(arg) for arg in op.args)
        if op.code == "store":
            return f"{row(op)} = {term(op.args[0])}"
        if op.code == "counting":
            terms[op.body[0]] = f"i{len(terms)}"
            return f"for {terms[op.body[0]]} in range({args}):" + "  # independent" * op.detail
        return {
            "when": f"if any({args}):",
            "loop": "while True:",
            "proceed": f"if not any({args}): break",
            "stop": f"if any({args}): return",
            "pause": f"if log_full{' or passes_spent' * bool(op.detail)}: return",
            "append": f"log.append({args})",
            "call": f"{op.detail}()",
        }[op.code]

    def lines(block: list[Op], indent: str) -> Iterator[str]:
        for op in block:
            if op.kind is None:
                yield indent + statement(op)
                yield from lines(op.body, indent + "    ")
            elif uses[op] and op.code != "counter":
                text = expression(op)
                # A row's name can stand in for its value only if the kernel never assigns to it.
                short = uses[op] == 1 and len(text) < _LONGEST_TERM
                fresh = op.code != "load" or not (op.args or op.detail in assigned)
                terms[op] = text if fresh and (short or op.code == "load") else f"x{len(terms)}"
                if terms[op] != text:
                    yield f"{indent}{terms[op]} = {text}"

    def stores(block: list[Op]) -> set[int]:
        own = {op.detail for op in block if op.code == "store" and len(op.args) == 1}
        return own.union(*(stores(op.body) for op in block if op.body))

    assigned = set().union(*map(stores, blocks.values()))
    parts = [f"# rows: {' '.join(rows)}\n# log fields: {program.log_fields}"]
    parts[0] += f"\n# indexed rows: {' '.join(indexed)}" * bool(indexed)
    for name, block in blocks.items():
        count(block)
        parts.append("\n".join([f"def {name}():", *lines(block, "    ")]))
    return "\n\n".join(parts) + "\n"

"""A current as a sum of channel types, each a conductance times gates times a driving force."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import NamedTuple

from simcore.algebra.calculus import derivative
from simcore.algebra.expressions import ONE, ZERO, Expr, constant, name
from simcore.importers.nmodl.equations import Equations
from simcore.importers.nmodl.formulas import bare, build, meaning, substituted, value_of
from simcore.importers.nmodl.gating import Scheme

Monomial = tuple[str, ...]
"""Symbols in order, each as often as its power."""
Polynomial = dict[Monomial, Expr]

_MOST_TERMS, _MOST_FLIPPED, _HIGHEST_POWER = 24, 4, 16


class NoChannel(Exception):
    """The current is no sum of products of these states."""

    def __init__(self, states: Collection[str]) -> None:
        self.states = set(states)


class Term(NamedTuple):
    units: Monomial
    flipped: frozenset[str]
    """The gates that conduct while the file's are shut."""
    conductance: Expr
    force: Expr
    reversal: Expr | None


class Splitter:
    def __init__(
        self, equations: Equations, gates: Collection[str], schemes: Collection[Scheme]
    ) -> None:
        self.equations, self.gates, self.schemes = equations, set(gates), schemes
        self.units = self.gates.union(*(x.states for x in schemes))
        self.sums: dict[str, tuple[Scheme, dict[str, float]]] = {}
        """Symbols that stand for a scheme's conducting states, with each one's share."""
        self.fixed: set[str] = set()
        """The parameters whose values were needed, as for a power."""
        self._still = equations.still

    def terms(self, current: Expr) -> list[Term]:
        """One without `units` has only its `force`, which is the whole current."""
        found: list[Term] = []
        for term in self._terms(current):
            alike = ((i, x) for i, other in enumerate(found) if (x := self._as_levels(other, term)))
            i, whole = next(alike, (len(found), term))
            found[i : i + 1] = [whole]
        return found

    def _as_levels(self, a: Term, b: Term) -> Term | None:
        """As one, if they differ only in which states of one scheme conduct."""
        ours, theirs = (
            list((Counter(x.units) - Counter(y.units)).elements()) for x, y in ((a, b), (b, a))
        )
        symbols = [*ours, *theirs]
        if len(ours) != 1 or len(theirs) != 1 or not all(x in self.sums for x in symbols):
            return None
        (scheme, first), (other, second) = (self.sums[x] for x in symbols)
        if scheme is not other or (a.force, a.flipped) != (b.force, b.flipped):
            return None
        ratio = 1.0
        if a.conductance is not b.conductance:
            read, sizes = a.conductance.names | b.conductance.names, (a.conductance, b.conductance)
            if not read <= self._still or not all(self._value(x) > 0 for x in sizes):
                return None
            ratio, self.fixed = self._value(sizes[1]) / self._value(sizes[0]), self.fixed | read
        top, symbol = self._sum(scheme, {x: first[x] + ratio * second[x] for x in first})
        units = Counter(a.units) - Counter(ours) + Counter([symbol])
        return a._replace(
            units=tuple(sorted(units.elements())), conductance=build("*", a.conductance, top)
        )

    def _sum(self, scheme: Scheme, weights: dict[str, float]) -> tuple[Expr, str]:
        """The largest weight, and the symbol for the sum over that."""
        top = max(weights.values())
        summed = scheme, {x: float(f"{weight / top:.12g}") for x, weight in weights.items()}
        symbol = next((k for k, x in self.sums.items() if x == summed), f"@{len(self.sums)}")
        self.sums[symbol] = summed
        return constant(top), symbol

    def _terms(self, current: Expr) -> Iterator[Term]:
        for term in self._addends(current):
            if term.names.isdisjoint(self.units):
                yield _plain(term)
                continue
            cases = self._switched(*bare(term).args) if bare(term).op == "where" else None
            if cases is not None:
                yield from cases
                continue
            factors = list(self._factors(term))
            opening = _product(self._summed(x) for x in factors if x.names & self.units)
            others = [x for x in factors if not x.names & self.units]
            size, force, reversal = self._size_and_force(others)
            flipped, polynomial = self._positive(opening)
            for units, weight in polynomial.items():
                part = Term(units, flipped & {*units}, build("*", size, weight), force, reversal)
                yield part if units else _plain(build("*", part.conductance, force))

    def _switched(self, test: Expr, yes: Expr, no: Expr) -> list[Term] | None:
        """Of a current that an `if` chooses. One that a parameter turns off may be anything."""
        found: list[Term] = []
        if test.names & self.units:
            return None
        try:
            for holds, current in ((test, yes), (build("not", test), no)):
                for x in self._terms(current):
                    size = build("where", holds, x.conductance if x.units else x.force, ZERO)
                    found.append(x._replace(conductance=size) if x.units else _plain(size))
        except NoChannel:
            if not test.names <= self._still:
                return None
            self.fixed |= test.names
            return list(self._terms(yes if self._value(test) else no))
        # The test may guard a force where it has no value, and must then stay with it.
        is_ohmic = all(x.reversal is not None for x in found if x.units)
        return found if is_ohmic or test.names <= self._still else None

    def _addends(self, expr: Expr) -> Iterator[Expr]:
        inner = bare(expr)
        if inner.op in ("+", "-") and inner.names & self.units:
            yield from self._addends(inner.args[0])
            for x in self._addends(inner.args[1]):
                yield x if inner.op == "+" else build("neg", x)
        elif inner is not ZERO:
            yield from self._multiplied_out(inner) or [expr]

    def _multiplied_out(self, expr: Expr) -> list[Expr]:
        """If it is a factor times a sum of currents."""
        gated = [i for i, x in enumerate(expr.args) if x.names & self.units]
        if len(gated) != 1 or not (expr.op in ("*", "neg") or (expr.op, gated) == ("/", [0])):
            return []
        before, (inner, *after) = expr.args[: gated[0]], expr.args[gated[0] :]
        parts = list(self._addends(inner))
        if len(parts) < 2 or not any(map(self._hides_force, parts)):
            return []
        return [build(expr.op, *before, x, *after) for x in parts]

    def _factors(self, expr: Expr) -> Iterator[Expr]:
        """A name is kept whole unless it hides a state or the driving force."""
        inner = bare(expr)
        opened = inner.names & self.units or (expr is inner or self._hides_force(inner))
        if opened and inner.op == "*":
            yield from (x for part in inner.args for x in self._factors(part))
        elif opened and inner.op == "/" and inner.args[1].names.isdisjoint(self.units):
            if "v" in inner.args[1].names and not inner.names & self.units:
                yield expr  # it may be 0 / 0 at some voltage, and must stay one quotient
            else:
                yield from (*self._factors(inner.args[0]), build("/", ONE, inner.args[1]))
        elif opened and inner.op == "neg":
            yield from (constant(-1), *self._factors(inner.args[0]))
        else:
            yield expr

    def _hides_force(self, expr: Expr) -> bool:
        expr = bare(expr)
        in_a_factor = expr.op == "*" and any(map(self._hides_force, expr.args))
        return in_a_factor or _reversal(expr) is not None

    def _size_and_force(self, factors: list[Expr]) -> tuple[Expr, Expr, Expr | None]:
        ohmic = [x for x in factors if _reversal(x) is not None]
        if len(ohmic) == 1:
            size = _product(x for x in factors if x is not ohmic[0])
            divided = any(x.op == "/" and x.args[0] is ONE and "v" in x.names for x in factors)
            if self._value(size) >= 0 and not divided:
                return size, ohmic[0], _reversal(ohmic[0])
        still = [x for x in factors if x.names <= self._still and self._value(x) >= 0]
        size, force = _product(still), _product(x for x in factors if x not in still)
        # Checks take a conductance for the slope of the current, so the force's is made about 1.
        slope = abs(self._value(derivative(meaning(force), "v"), meant=True))
        scale = constant(10.0 ** round(math.log10(slope))) if 1e-30 < slope < 1e30 else ONE
        return build("*", size, scale), build("/", force, scale), None

    def _value(self, expr: Expr, *, meant: bool = False) -> float:
        return float(self.equations.at(-65.0123)(expr if meant else meaning(expr)))

    def _summed(self, factor: Expr) -> Expr:
        """With each weighted sum of one scheme's states as a symbol."""
        for scheme in (x for x in self.schemes if factor.names & set(x.states)):
            factor = self._with_sums(factor, scheme)
        return factor

    def _with_sums(self, expr: Expr, scheme: Scheme) -> Expr:
        if not (own := expr.names & set(scheme.states)):
            return expr
        if expr.names - own <= self._still and (weights := self._weights(expr, scheme)):
            self.fixed |= expr.names - own
            top, symbol = self._sum(scheme, weights)
            return build("*", top, name(symbol))
        args = [self._with_sums(x, scheme) for x in expr.args]
        return args[0] if expr.op == "named" else build(expr.op, *args)

    def _weights(self, expr: Expr, scheme: Scheme) -> dict[str, float] | None:
        """Its value with the channel in each state, if it is linear and none is negative."""
        try:
            terms = self._polynomial(expr)
        except NoChannel:
            return None
        always = self._value(terms.get((), ZERO))
        weights = {x: self._value(terms.get((x,), ZERO)) + always for x in scheme.states}
        is_linear = max(map(len, terms), default=0) == 1
        return weights if is_linear and min(weights.values()) >= 0 < max(weights.values()) else None

    def _positive(self, opening: Expr) -> tuple[frozenset[str], Polynomial]:
        """A gate that stands as 1 - h is flipped, so that no conductance is negative."""
        gates = sorted(opening.names & self.gates)
        for n in range(min(len(gates), _MOST_FLIPPED) + 1):
            for flipped in itertools.combinations(gates, n):
                others = {x: build("-", ONE, name(x)) for x in flipped}
                terms = self._polynomial(substituted(opening, others))
                if all(self._is_positive(weight) for weight in terms.values()):
                    return frozenset(flipped), terms
        raise NoChannel(self._states_in(opening))

    def _is_positive(self, weight: Expr) -> bool:
        """Also once the parameters that are 0, as conductances often are, have been set."""
        raised = {word: 1e-6 for word, x in self.equations.parameters.items() if not x}
        probes = itertools.product(range(-100, 61, 10), ({}, raised))
        return all(self.equations.at(v + 0.0123, more)(meaning(weight)) >= 0 for v, more in probes)

    def states_of(self, term: Term) -> set[str]:
        return self._states_in(_product(map(name, term.units)))

    def _states_in(self, expr: Expr) -> set[str]:
        summed = (self.sums[x][0].states for x in expr.names & self.sums.keys())
        return (self.units & expr.names).union(*summed)

    def _polynomial(self, expr: Expr) -> Polynomial:
        if expr.names.isdisjoint(self.units | self.sums.keys()):
            return {(): expr} if expr is not ZERO else {}
        if expr.op == "name":
            return {(expr.leaf,): ONE}
        a, b = expr.args[0], expr.args[-1]
        free = b.names.isdisjoint(self.units | self.sums.keys())
        if expr.op == "named":
            return self._polynomial(a)
        if expr.op in ("+", "-"):
            return _combined(partial(build, expr.op), self._polynomial(a), self._polynomial(b))
        if expr.op == "neg" or (expr.op == "/" and free):
            return {k: build(expr.op, x, *expr.args[1:]) for k, x in self._polynomial(a).items()}
        if expr.op == "where" and a.names.isdisjoint(self.units | self.sums.keys()):
            return _combined(partial(build, "where", a), *map(self._polynomial, expr.args[1:]))
        if expr.op == "*":
            return self._times(expr, self._polynomial(a), self._polynomial(b))
        is_power = expr.op == "^" and b.names <= self.equations.parameters.keys()
        if is_power and (n := self._value(b)) in range(_HIGHEST_POWER + 1):
            self.fixed |= b.names
            return reduce(partial(self._times, expr), [self._polynomial(a)] * int(n), {(): ONE})
        raise NoChannel(self._states_in(expr))

    def _times(self, expr: Expr, a: Polynomial, b: Polynomial) -> Polynomial:
        found: Polynomial = {}
        for (first, x), (second, y) in itertools.product(a.items(), b.items()):
            term = {tuple(sorted(first + second)): build("*", x, y)}
            found = _combined(partial(build, "+"), found, term)
        if len(found) > _MOST_TERMS:
            raise NoChannel(self._states_in(expr))
        return found


def _plain(current: Expr) -> Term:
    return Term((), frozenset(), ONE, current, None)


def _combined(
    join: Callable[[Expr, Expr], Expr], a: Mapping[Monomial, Expr], b: Mapping[Monomial, Expr]
) -> Polynomial:
    joined = {units: join(a.get(units, ZERO), b.get(units, ZERO)) for units in {**a, **b}}
    return {units: weight for units, weight in joined.items() if value_of(weight) != 0}


def _product(factors: Iterable[Expr]) -> Expr:
    return reduce(partial(build, "*"), factors, ONE)


def _reversal(factor: Expr) -> Expr | None:
    """If it is the voltage less something that does not hang on that."""
    inner = bare(factor)
    if inner.op not in ("+", "-") or "v" in inner.args[1].names:
        return None
    first = ZERO if bare(inner.args[0]) is name("v") else _reversal(inner.args[0])
    return None if first is None else build("+" if inner.op == "-" else "-", first, inner.args[1])

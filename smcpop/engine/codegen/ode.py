"""Ordinary differential equations: the model's part of the solver in `engine/vector/ode_*.py`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from smcpop.engine import WIDTH
from smcpop.engine.codegen.interpreter import Memory
from smcpop.engine.codegen.segments import segments, window_conditions, windows
from smcpop.engine.codegen.writer import Writer
from smcpop.engine.discretisation.hazards import TIME, clocks, hazards
from smcpop.language.calculus import equals
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Expr, Symbol, Term, substitute, symbols, walk
from smcpop.language.functions import maximum, where
from smcpop.language.processes import Reaction

_MAX_STEPS, _MAX_FORCED_STEPS = 10_000, 100_000  # between two rows; each switch or pulse takes steps of its own
_ROUGH = {"time", "where", "floor", "minimum", "maximum", "absolute"}  # what can make a slope change abruptly
_TIGHTEST_STIFF = 1e-10  # a tolerance below which the stiff method's steps can be too many to finish
_LAST_FRACTION = 1e-9  # of an individual, over which a steady loss fades out


def step_limit(dynamics: Dynamics) -> int:
    """The most steps between two rows, besides those that `max_step` asks for."""
    return _MAX_FORCED_STEPS if symbols(dynamics.terms, "time") else _MAX_STEPS


def _vanishes_with(term: Term, name: str) -> bool:
    """Whether the form of `term` shows that it is zero when the state is."""
    zero: set[int] = set()
    for node in walk([term]):
        factors = {"multiply": node.args, "divide": node.args[:1], "power": node.args[:1]}.get(node.op, ())
        if any(id(each) in zero for each in factors) or (node.op, getattr(node, "name", "")) == ("state", name):
            zero.add(id(node))
    return id(term) in zero


def _flow(reaction: Reaction) -> Term:
    """The reaction's rate, which stops as what it consumes runs out, as it does in the jump process."""
    rate = reaction.rate
    for name, size in reaction.change.items():
        if size < 0 and not _vanishes_with(rate, name):
            state, (steady,) = Symbol("state", name), substitute([rate], {("state", name): 0.0})
            fading = (rate - steady) + steady * maximum(state / _LAST_FRACTION, 0.0)
            rate = where((state < _LAST_FRACTION) & (steady > 0), fading, rate)
    return rate


def _slopes(dynamics: Dynamics, states: Sequence[str]) -> dict[str, Term]:
    if not dynamics.reactions:
        return {name: dynamics.update[name] for name in states}
    flows = [
        _flow(each) if each.start is None and each.until is None else where(Symbol("step", on), _flow(each), 0.0)
        for on, each in zip(windows(dynamics), dynamics.reactions, strict=True)
    ]
    slopes = {}
    for name in states:
        sizes = [each.change.get(name, 0) for each in dynamics.reactions]
        parts = [flow if size == 1 else size * flow for size, flow in zip(sizes, flows, strict=True) if size]
        slopes[name] = sum(parts[1:], parts[0]) if parts else 0.0
    return slopes


def _cancelling_sizes(slopes: Sequence[Term]) -> list[Term]:
    """For each slope, the size of the numbers that cancel in it. Its rounding error is about 1e-16 times this."""
    sizes: dict[int, Term] = {}

    def size(term: Term) -> Term:
        return sizes[id(term)] if id(term) in sizes else abs(term)

    for node in walk(slopes):
        if node.op in ("add", "subtract"):
            sizes[id(node)] = size(node.args[0]) + size(node.args[1])
        elif node.op in ("sin", "cos"):
            sizes[id(node)] = abs(node) + size(node.args[0])
        elif node.op == "log":
            sizes[id(node)] = abs(node) + 1.0
        elif any(id(arg) in sizes for arg in node.args):
            first, last = node.args[0], node.args[-1]
            if node.op == "multiply":
                sizes[id(node)] = size(first) * size(last)
            elif node.op == "divide":
                sizes[id(node)] = size(first) / abs(last)
            elif node.op == "where":
                sizes[id(node)] = where(first, size(node.args[1]), size(last))
            elif node.op in ("minimum", "maximum"):
                sizes[id(node)] = where(node == first, size(first), size(last))
            elif node.op in ("negative", "absolute", "expm1", "log1p"):
                sizes[id(node)] = size(first)
    return [sizes.get(id(slope), 0.0) for slope in slopes]


def _block(code: Writer, block: str) -> Memory:
    return Memory("work", "WIDTH", f"{block} * {len(code.states) * WIDTH}")


@contextlib.contextmanager
def _at_point(code: Writer, ahead: str, block: str = "POINT") -> Iterator[None]:
    """A scope in which formulas see the states in `block`, at the time `ahead` of the step's start."""
    with code.block():
        code.read("state", "point", code.names.states, _block(code, block).loading)
        code.define("time", "t", "t", f"origin + (elapsed + {ahead})")
        yield


def _store(code: Writer, block: str, terms: Sequence[Term]) -> None:
    code.store(_block(code, block), terms)


def _write_trial(code: Writer, slopes: Sequence[Term]) -> None:
    n = len(slopes)
    code.line("explicit = any_lane(running & ~stiff)", "decays = False")
    with code.block("for stage in range(STAGES if explicit else 1):"):
        code.line(f"ahead = stage_point(work, {n}, stage, size, decays)")
        with _at_point(code, "ahead"):
            _store(code, "(SLOPES + stage)", slopes)
        code.line(f"if stage == 0: decays = find_decays(work, {n}, size)")
        code.line(f"if decays: take_out_decays(work, {n}, stage)")
    code.line(f"if explicit: combine_stages(work, {n}, size, decays)")
    with code.block("if any_lane(running & stiff):"):
        with code.block(f"for state in range({n}):"):
            code.line(f"nudge(work, {n}, state)")
            with _at_point(code, "0.0"):
                _store(code, "SCRATCH", slopes)
            code.line(f"set_jacobian_column(work, {n}, state)")
        with code.block("for column in range(1, COLUMNS + 1):"):
            code.line("substep = size / column", f"begin_column(work, {n}, substep)")
            with code.block("for part in range(1, column + 1):"):
                with _at_point(code, "size * (part / column)"):
                    _store(code, "SCRATCH", slopes)
                code.line(f"implicit_euler(work, {n}, substep, column, part)")
            code.line(f"extrapolate(work, {n}, column, stiff)")
    with _at_point(code, "0.0", "STATE"):
        _store(code, "ROUNDING", _cancelling_sizes(slopes))


def _write_search(code: Writer, slopes: Mapping[str, Term]) -> None:
    """Set `passed`: the lanes whose trial went over a switch or a pulse. States move only if it was accurate."""
    moving = {index: name for index, (name, slope) in enumerate(slopes.items()) if not equals(slope, 0)}
    keys = [TIME, *(("state", name) for name in moving.values())]
    ends = {key: (Symbol(*key), Symbol("probe", ":".join(key))) for key in keys}
    found = hazards(list(slopes.values()), clocks(slopes), ends)
    if not any(isinstance(each, Expr) for each in found):
        code.line("passed = first_lanes(0)", "store(control, CLEAR, size)")
        return
    probed = {each.name for each in symbols(found, "probe")}
    with _at_point(code, "0.0", "STATE"):
        code.line("searching = running")
        with code.block("while any_lane(searching):"):
            code.line("probe = load(control, PROBE)")
            code.define("probe", "time:t", "later", "origin + (elapsed + probe)")
            for index, name in moving.items():
                if f"state:{name}" in probed:
                    start, end = (_block(code, each).loading.format(index) for each in ("STATE", "RESULT"))
                    move = f"only(error <= 1.0, ({end} - {start}) * (probe / size))"
                    code.define("probe", f"state:{name}", f"later{index}", f"{start} + {move}")
            masks = [code.terms([each])[0] if isinstance(each, Expr) else "first_lanes(0)" for each in found]
            code.line(f"searching = narrow(control, searching, {', '.join(masks)})")
    code.line("passed = heed_search(control, running)")


def write_ode(code: Writer, dynamics: Dynamics) -> None:
    """Each lane has its own step size, and its own choice between the explicit method and the stiff one."""
    slopes, n, tolerance = _slopes(dynamics, list(code.states)), len(code.states), dynamics.tolerance
    latest = "absolute(origin) + (horizon - now)" if symbols(dynamics.terms, "time") else "lanes(0.0)"
    smooth = not any(node.op in _ROUGH for node in walk([*dynamics.update.values(), *map(_flow, dynamics.reactions)]))
    code.imports += ["smcpop.engine.vector.ode_control", "smcpop.engine.vector.ode_methods"]
    code.line(f"room = heap_table(8 + CONTROLS + (JACOBIAN + {2 * n}) * {n * WIDTH})")
    code.line("control = on_cache_line(room)", "work = shifted(control, CONTROLS)")
    code.line(f"limit = {step_limit(dynamics)} + 2.0 * (row[END] - row[BEGIN]) / {dynamics.max_step!r}")
    with segments(code, dynamics):
        code.line("lost |= running & first_lanes(0 if given(room) else WIDTH)", "if not given(room): break")
        window_conditions(code, dynamics)
        code.each_state(lambda j, state: f"store({_block(code, 'STATE').at(j)}, {state})")
        code.line("origin = row[T0] + now", f"begin_stretch(work, control, {n}, horizon - now, {latest})", "steps = 0")
        with code.block("while any_lane(running) and steps < limit and not stopped(stop):"):
            code.line(f"stiff = plan_step(control, {n}, steps, {dynamics.max_step!r})", "steps += 1")
            code.line("size, elapsed = load(control, SIZE), load(control, ELAPSED)")
            _write_trial(code, list(slopes.values()))
            code.line(f"fault = only(running, slope_fault(work, {n}))", "running &= fault == 0.0")
            code.line("lost |= fault > 0.0", "broken |= fault != fault")
            code.line(f"error = scaled_error(work, {n}, size, {tolerance!r}, {smooth})")
            if tolerance < _TIGHTEST_STIFF:
                code.line(f"error = where(stiff, error * {tolerance / _TIGHTEST_STIFF!r}, error)")
            _write_search(code, slopes)
            code.line(f"running = settle_step(work, control, {n}, running, passed, error, {tolerance!r})")
        code.set_each_state(lambda j, _: _block(code, "STATE").loading.format(j))
        code.line("lost |= running")
    code.line("free_table(room)")

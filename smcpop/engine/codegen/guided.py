"""The guided `advance` kernel: Gillespie's method with rates tilted towards the row's observations.

Tilts are constant between events, and `out` receives the exact log ratio of the path's density under the model
to that under the tilted rates. So a poor guide costs variance, and never bias.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from smcpop.engine.codegen.guided_plan import Plan, Writes, cell, following
from smcpop.engine.codegen.guided_targets import FAMILIES, targets
from smcpop.engine.codegen.jumps import drawn_value, write_rates
from smcpop.engine.codegen.writer import Names, Writer
from smcpop.engine.layout import COVARIATES
from smcpop.language.equations import Equations
from smcpop.language.expression import Symbol, Term, symbols, walk

_MAX_CELLS = 64
_MAX_SWEEPS = 8
_SETTLED = 2.0  # the `change` of a sweep after which no other is worth its cost
_ADRIFT = 50.0  # a last `change` this large means that the sweeps found no path, and the row goes unguided
_BATCH = 32  # events whose tilts can be multiplied without overflow
_SWEEP_WORK = 3  # the cost of one cell in one sweep, in vector steps of the event loop
# Past these sizes, compiling takes too long, and the table may not fit on a thread's stack.
_MAX_STATES, _MAX_REACTIONS, _MAX_TARGETS = 10, 20, 4
_GUIDE = ("tilt", "sight", "course", "weight", "offset")  # the fields that particles read


def obstacle(equations: Equations, observed: Sequence[str]) -> str | None:
    """Say why the model has no guided filter, if it has none."""
    if equations.dynamics.kind != "exact":
        return "it is not an exactly simulated jump process (smc.Jumps without a leap)"
    aims, reactions = targets(equations, observed), equations.dynamics.reactions
    if not aims:
        return f"no observed variable has a mean that depends on the state and a distribution among {FAMILIES}"
    formulas = walk([*(reaction.rate for reaction in reactions), *(aim.mean for aim in aims)])
    if symbols([node for node in formulas if node.op == "lgamma"], "state"):
        return "a rate or an observation's mean takes lgamma of a state"
    if len(equations.initial) > _MAX_STATES or len(reactions) > _MAX_REACTIONS or len(aims) > _MAX_TARGETS:
        return f"it has more than {_MAX_STATES} states, {_MAX_REACTIONS} reactions or {_MAX_TARGETS} observed variables"
    return None


class _Table:
    """The cells' records, one after another. In the kernel, `at` is where the current cell's begins."""

    def __init__(self, plan: Plan) -> None:
        steps = (plan.switch, plan.cut, plan.flow, plan.finish, plan.look_back, plan.steer, plan.tabulate)
        self.steps = {step.__name__: step() for step in steps}
        fields = dict.fromkeys(field.name for writes in self.steps.values() for field, _ in writes)
        self._offsets = {name: offset for offset, name in enumerate(fields)}
        self.guide = [Symbol("cell", name) for name in fields if name.startswith(_GUIDE)]
        self.record = len(fields)
        self.size = self.record * (_MAX_CELLS + len(plan.dynamics.switches) + 1)

    def entry(self, field: Symbol, record: str = "at") -> str:
        return f"table[{record} + {self._offsets[field.name] + self.record * (field.op == 'next')}]"

    def read(self, code: Writer, terms: Iterable[Term]) -> None:
        """Load the fields that `terms` use."""
        for (role, name), field in {(each.op, each.name): each for each in symbols(terms, "cell", "next")}.items():
            code.define(role, name, f"{role}_{name}", f"lanes({self.entry(field)})")

    def write(self, code: Writer, writes: Writes) -> None:
        """Set fields together, each from the old values of all."""
        terms = [term for _, term in writes]
        with code.block():
            self.read(code, terms)
            for (field, _), value in zip(writes, code.terms(terms), strict=True):
                code.line(f"{self.entry(field)} = first_lane({value})")

    def run(self, code: Writer, *steps: str) -> None:
        for step in steps:
            code.line(f"# {step}")
            self.write(code, self.steps[step])


def guided_source(equations: Equations, names: Names, observed: Sequence[str]) -> str:
    """Return the kernel's module. `observed` names the variable in each of the row's columns."""
    plan = Plan(equations.dynamics, names.states, targets(equations, observed))
    code, table = Writer(names, own_parameters=False), _Table(plan)
    code.reset(equations.accumulators)
    code.line(f"table = stack_table({table.size})")
    _read_row(code, names, len(observed))
    _write_start(code, table)
    _write_sweeps(code, table)
    _write_guide(code, table)
    _write_paths(code, plan, table)
    return code.source()


def _read_row(code: Writer, names: Names, columns: int) -> None:
    code.define("time", "t", "t", "lanes(row[END])")
    code.define("grid", "end", "end", "lanes(row[END] - row[T0])")
    first = COVARIATES + len(names.covariates)
    for index, name in enumerate(names.covariates):
        code.define("final", name, f"final{index}", f"lanes(row[{first + index}])")
    for column in range(columns):
        code.define("value", str(column), f"y{column}", f"lanes(row[{first + len(names.covariates) + column}])")
    code.line(f"observed = any_lane({' | '.join(f'(y{column} == y{column})' for column in range(columns))})")


def _write_start(code: Writer, table: _Table) -> None:
    """Start the path from the particles' mean."""
    code.line(f"{table.entry(cell('time'), '0')} = row[BEGIN] - row[T0]", f"{table.entry(cell('change'), '0')} = 0.0")
    for index in range(len(code.states)):
        code.line("total = lanes(0.0)")
        with code.block("for i in range(0, n, WIDTH):"):
            code.line(f"total += where(first_lanes(n - i), load(x, {index} * stride + i), 0.0)")
        code.line(f"{table.entry(cell('path', index), '0')} = sum_lanes(total) / n")


def _write_sweeps(code: Writer, table: _Table) -> None:
    """Sweep forwards and back until the path settles. Sets `last`, the record after the cells, and `usable`."""
    code.line("last, usable, hurried = 0, False, not observed")
    with code.block(f"for sweep in range({_MAX_SWEEPS}):"):
        code.line("at = 0")
        with code.block(f"while {table.entry(cell('time'))} < row[END] - row[T0]:"):
            with code.block("if sweep == 0:"):
                # Once cells run short, the rest end only at switches, and the row goes unguided.
                code.line(f"hurried |= at >= {(_MAX_CELLS - 1) * table.record}")
                code.define("grid", "hurry", "hurry", "lanes(1.0 if hurried else 0.0)")
                table.run(code, "switch", "cut")
            with code.block("else:"):
                table.run(code, "steer")
            table.run(code, "flow")
            code.line(f"at += {table.record}", f"tally[WORK] += {_SWEEP_WORK}")
        table.run(code, "finish")
        code.line("last = at", f"usable = {table.entry(cell('usable'))} > 0.0 and not hurried", "if not usable: break")
        with code.block(f"for at in range(last - {table.record}, -1, -{table.record}):"):
            table.run(code, "look_back")
        code.line(f"if sweep > 0 and not {table.entry(cell('change'), 'last')} > {_SETTLED}: break")
    code.line(f"usable = usable and {table.entry(cell('change'), 'last')} < {_ADRIFT}")


def _write_guide(code: Writer, table: _Table) -> None:
    """Tabulate each cell, or leave its rates as they are where the approximation broke down."""
    with code.block(f"for at in range(0, last, {table.record}):"):
        with code.block("if usable:"):
            table.run(code, "tabulate")
        with code.block(f"if not (usable and abs({' + '.join(map(table.entry, table.guide))}) < inf):"):
            table.write(code, [(field, float(field.name.startswith("tilt"))) for field in table.guide])


def _write_paths(code: Writer, plan: Plan, table: _Table) -> None:
    """Take each vector of particles through the cells. Times count from the start of the cell."""
    dynamics = plan.dynamics
    with code.particles():
        code.line("live = first_lanes(n - i)", "lost = first_lanes(0)", "broken = first_lanes(0)")
        code.line(*(f"broken |= {time} != {time}" for time in dict.fromkeys(code.terms(dynamics.switches))))
        code.line("log_ratio, fired, steps = lanes(0.0), lanes(0.0), 0")
        with code.block(f"for at in range(0, last, {table.record}):"):
            table.read(code, table.guide)
            code.line(f"horizon = lanes({table.entry(following('time'))} - {table.entry(cell('time'))})")
            code.line("now = lanes(0.0)", "running = live & ~lost & ~broken")
            for number in range(len(dynamics.reactions)):
                code.line(f"on{number} = lanes({table.entry(cell('on', number))}) > 0.0")
            with code.block("while any_lane(running):"):
                code.line("if stopped(stop): return", "product = lanes(1.0)")
                with code.block(f"for _ in range({_BATCH}):", code.states):
                    _write_factors(code, plan)
                    _write_event(code, plan)
                    code.line("steps += 1", "if not any_lane(running): break")
                code.line("log_ratio += minus_log(product)")
                code.line(f"lost |= fired > {float(dynamics.max_events)}", "running &= ~lost")
        code.line(*(f"{state} = where(broken, nan, {state})" for state in code.states.values()))
        code.line("store(out, i, where(lost, -inf, log_ratio))")
        code.line("tally[ABANDONED] += count_lanes(lost)", "tally[WORK] += steps")


def _write_factors(code: Writer, plan: Plan) -> None:
    """Set `factor0`, `factor1`, ...: what multiplies each move's tilt, given how far a lane is from its course."""
    aims = range(len(plan.targets))
    for k in aims:
        gap = _sum(f"cell_course_{k}_0", ((f"-cell_sight_{k}_{i}", x) for i, x in enumerate(code.states.values())))
        code.line(f"miss{k} = multiply_add(now, multiply_add(now, cell_course_{k}_2, cell_course_{k}_1), {gap})")
    for move in range(len(plan.moves)):
        push = _sum(f"cell_offset_{move}", ((f"cell_weight_{k}_{move}", f"miss{k}") for k in aims))
        code.line(f"factor{move} = tilt_factor({push})")


def _write_event(code: Writer, plan: Plan) -> None:
    """Draw each running lane's next event, or stop the lane at `horizon`.

    Each event waits for the one before, so the speed is set by the longest chain of operations, not by their number.
    """
    write_rates(code, plan.dynamics.reactions)
    moves = range(len(plan.moves))
    for move, numbers in enumerate(plan.moves.values()):
        code.line(f"plain{move} = {' + '.join(f'rate{number}' for number in numbers)}")
        tilted = f"plain{move} * cell_tilt_{move}", f"factor{move}"
        code.line(f"upto{move} = {_sum(f'upto{move - 1}', [tilted]) if move else ' * '.join(tilted)}")
    code.line(
        "delay, choice = draw_event(rng)", f"total = upto{moves[-1]}", "wait, left = delay / total, horizon - now"
    )
    code.line("running &= sound & (total > 0.0)", "fires = running & (delay < total * left)")
    code.line(f"surplus = total - ({' + '.join(f'plain{move}' for move in moves)})")
    code.line("log_ratio += only(running & (wait > 0.0), surplus * where(fires, wait, left))")
    code.line(*(f"past{move} = choice * total >= upto{move - 1}" for move in moves[1:]))
    code.line(
        f"product = where(fires, product * {drawn_value([f'(cell_tilt_{j} * factor{j})' for j in moves])}, product)"
    )
    for state, sizes in zip(code.states.values(), zip(*plan.moves, strict=True), strict=True):
        if any(sizes):
            code.line(f"{state} = where(fires, {state} + {drawn_value(list(map(repr, sizes)))}, {state})")
    code.line("fired += only(fires, 1.0)", "now += wait", "running = fires")


def _sum(start: str, products: Iterable[tuple[str, str]]) -> str:
    for left, right in products:
        start = f"multiply_add({left}, {right}, {start})"
    return start

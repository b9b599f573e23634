"""The arguments and the groups of options that several commands take."""

from __future__ import annotations

import contextlib
from dataclasses import Field, dataclass, fields, make_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from smcpop.data.options import PanelOptions, flag_name

Data = Annotated[str, Argument(metavar="DATA", help="A file, or a name from `smcpop datasets`.")]
_MODEL = "A name from `smcpop models`, or file.py:name."
OneModel = Annotated[str, Argument(metavar="MODEL", help=_MODEL)]
Models = Annotated[list[str], Argument(metavar="MODEL...", help=_MODEL)]
Run = Annotated[str, Argument(metavar="RUN", help="A folder that --out wrote.")]
Seed = Annotated[int | None, Option(help="Repeats a result. By default a fresh one, which is printed.")]
Threads = Annotated[int | None, Option(help="By default, all cores. It never changes a result.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def flag(name: str) -> str:
    """An option as it is typed."""
    return f"--{name.replace('_', '-')}"


def _as_flag(option: Field[Any]) -> tuple[str, Any, None]:
    name, (metavar, summary, typed) = flag_name(option.name), option.metadata["flag"]
    return (
        name,
        Annotated[
            typed | None, Option(flag(name), metavar=metavar, help=summary + " Repeatable." * (typed == list[str]))
        ],
        None,
    )


Covariates = Annotated[
    list[str] | None, Option("--covariates", metavar="FILE", help="Covariates with times of their own. Repeatable.")
]
_READING: list[Any] = [*map(_as_flag, fields(PanelOptions)), ("covariates", Covariates, None)]
Reading: Any = make_dataclass("Reading", _READING, frozen=True)
"""How to read the data, as it was typed."""


Filter = Annotated[str | None, Option(metavar="NAME", help="auto, bootstrap, lookahead, kalman or grid.")]


@dataclass(frozen=True)
class Changes:
    """Changes to the models. A parameter's applies to every model that has it."""

    values: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter. Repeatable.")] = (
        None
    )
    priors: Annotated[
        list[str] | None,
        Option("--prior", metavar="NAME=PRIOR", help='Such as "lam=Gamma(shape=2, rate=1)". Repeatable.'),
    ] = None
    observe: Annotated[
        str | None, Option(metavar="NAME", help="Observe by poisson, negative-binomial, log-normal or normal.")
    ] = None
    leap: Annotated[float | None, Option(metavar="STEP", help="Simulate a jump model by tau leaps.")] = None
    pooled: Annotated[
        list[str] | None, Option("--pooled", metavar="NAME", help="Let it differ between related units. Repeatable.")
    ] = None
    separate: Annotated[
        list[str] | None, Option("--separate", metavar="NAME", help="Give each unit its own value. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Tuning:
    """Options of the samplers. Those left out keep the sampler's default."""

    particles: Annotated[int | None, Option(help="Parameter particles (smc2, sis, sir).")] = None
    state_particles: Annotated[int | None, Option(help="Particles in each filter (smc2, pmmh).")] = None
    max_state_particles: Annotated[int | None, Option(help="The most that tuning may choose.")] = None
    filter: Filter = None
    guided: Annotated[bool | None, Option("--guided/--bootstrap", help="The filter lookahead, or bootstrap.")] = None
    target_se: Annotated[float | None, Option(help="The log evidence's standard error to aim for.")] = None
    chains: Annotated[int | None, Option(help="Chains (pmmh).")] = None
    iterations: Annotated[int | None, Option(help="Each chain's length (pmmh, ensemble).")] = None
    likelihood: Annotated[str | None, Option(metavar="NAME", help="skeleton, kalman, grid or laplace (ensemble).")] = (
        None
    )
    jitter: Annotated[str | None, Option(metavar="NAME", help="liu-west or thesis (sis).")] = None


@dataclass(frozen=True)
class Saving:
    """Where the run goes."""

    out: Annotated[str | None, Option(metavar="RUN", help="Save checkpoints, results and a report here.")] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run that is already there.")] = False


@dataclass(frozen=True)
class Machines:
    """Where the work is done."""

    threads: Threads = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster.")] = None

    def options(self, stack: contextlib.ExitStack) -> dict[str, Any]:
        """The library's options. A connection to a cluster lasts as long as `stack`."""
        if self.scheduler is None:
            return {"threads": self.threads}
        from smcpop.engine.cluster import connect

        return {"threads": self.threads, "executor": stack.enter_context(connect(self.scheduler))}


def given(**options: Any) -> dict[str, Any]:
    """Leave out the options that the user did."""
    return {name: value for name, value in options.items() if value is not None}

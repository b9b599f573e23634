"""Describe the public surface of whichever smcpop is imported.

To record a release's, run this file with that release first on the path, and keep what it prints in `surfaces/`.
"""

import contextlib
import inspect
import json
import tempfile
from pathlib import Path

import typer
from typer.testing import CliRunner

import smcpop as smc
from smcpop.cli.app import app

MODELS = """
import smcpop as smc

growth = smc.Model(
    parameters={"r": smc.Normal(0, 0.5), "sigma": 0.2},
    initial=lambda p: {"N": 10.0},
    process=smc.Map(lambda x, p, t: {"N": x.N * smc.LogNormal(p.r, p.sigma)}),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    lead_time=1,
)
level = growth.with_parameters(r=0).with_name("level")
"""
FILES = {"models.py": MODELS, "counts.csv": "week,n\n1,12\n2,19\n3,24\n", "more.csv": "week,n\n4,41\n"}
FILES["plots.csv"] = "plot,week,n\na,1,12\na,2,19\nb,1,9\nb,2,11\n"
GROWTH, QUICK = "counts.csv models.py:growth", "--target-se 0.1 --seed 1"
COMMANDS = [
    f"fit {GROWTH} {QUICK} --particles 100 --out run",
    f"fit {GROWTH} {QUICK} --method pmmh --iterations 200",
    f"fit {GROWTH} {QUICK} --method ensemble --iterations 20",
    f"fit {GROWTH} --seed 1 --method sir",
    f"fit {GROWTH} --seed 1 --method sis",
    f"compare {GROWTH} models.py:level {QUICK} --particles 100",
    f"loglik {GROWTH} --set r=0.2 --seed 1",
    f"mle {GROWTH} --starts 2 --iterations 5 --seed 1",
    "simulate models.py:growth --times 1:3 --seed 1",
    "forecast run --ahead 2 --threshold 50 --seed 1",
    "update run more.csv",
    "resume run",
    f"fit plots.csv models.py:growth --unit plot --pooled r {QUICK} --particles 100 --out plots",
    "forecast plots --ahead 2 --seed 1",
    "models ricker",
    "datasets",
]
_PROTOCOLS = ("__getitem__", "__len__", "__iter__", "__contains__", "__call__", "_repr_html_")
_BASES = (smc.Distribution, smc.Posterior, smc.SmcpopError, ValueError, UserWarning)


def arguments(function):
    """Each argument as "name kind", and then its default if it has one."""
    listed = [each for each in inspect.signature(function).parameters.values() if each.name[0] != "_"]
    return [
        f"{each.name} {each.kind.name}" + f" {each.default!r}" * (each.default is not each.empty) for each in listed
    ]


def _members(owner, name):
    """A class's attributes and methods. The constructors of results are private."""
    ours = [base for base in owner.__mro__ if base.__module__.startswith("smcpop")]
    found = {f"{name} is a {base.__name__}": None for base in _BASES if issubclass(owner, base) and owner is not base}
    for key in sorted({key for base in ours for key in [*vars(base), *inspect.get_annotations(base)]}):
        if key[0] != "_" or key in _PROTOCOLS:
            member = getattr(owner, key, None)
            found[f"{name}.{key}"] = arguments(member) if inspect.isroutine(member) and key[0] != "_" else None
    declared = owner.__module__.split(".")[1] in ("data", "language") and owner is not smc.Distribution
    return {name: arguments(owner) if declared else None, **found}


def names(module=smc, prefix=""):
    """Every public name, with its arguments if it is called."""
    found = {}
    for key in module.__all__:
        value, name = getattr(module, key), prefix + key
        if inspect.ismodule(value):
            found.update(names(value, f"{name}."))
        elif inspect.isclass(value):
            found.update(_members(value, name))
        else:
            found[name] = arguments(value) if callable(value) else None
    return found


def catalogues():
    models = [smc.models.get(name) for name in smc.models.names()]
    parts = {model.name: [*model.parameters, *model.states, *model.observed] for model in models}
    return {**parts, "datasets": smc.datasets.names()}


def flags():
    """Each command's arguments by position, and its flags with their defaults."""
    group, found = typer.main.get_command(app), {}
    for name, command in {"smcpop": group, **group.commands}.items():
        words = [each for each in command.params if each.param_type_name == "argument"]
        found[name] = [f"argument {place}{'...' * (each.nargs < 0)}" for place, each in enumerate(words)]
        found[name] += [
            f"{flag}{'' if each.is_flag else ' VALUE'}{'...' * each.multiple} = {each.default!r}"
            for each in command.params
            if each not in words
            for flag in each.opts
        ]
    return found


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _paths(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _paths(each, f"{path}[]")


def json_keys():
    """The keys that each of `COMMANDS` prints, however deep."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text)
        for line in COMMANDS:
            ran = CliRunner().invoke(app, f"{line} --json", catch_exceptions=False)
            assert ran.exit_code == 0, ran.stderr
            found[line] = sorted(set(_paths(json.loads(ran.stdout))))
    return found


if __name__ == "__main__":
    parts = [
        f' "{part.__name__}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        for part in (names, catalogues, flags, json_keys)
    ]
    print("{\n" + "\n },\n".join(parts) + "\n }\n}")

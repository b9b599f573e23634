"""A program written against a past release keeps working. Never record a file of surfaces/ again: mend the code."""

import json
from pathlib import Path

import pytest

from tests.promises import surface
from tests.walk_fixtures import no_report  # noqa: F401

RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).with_name("surfaces").iterdir()]


def breaks(old, new):
    """Yield the ways in which a call that suited the arguments `old` could fail with `new`, or mean something else."""
    old, new = ([each.split(" ", 2) for each in listed] for listed in (old, new))
    today = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if name not in today:
            yield f"{name} is gone"
            continue
        now, now_kind, now_default = today.pop(name)
        if now_kind != kind and (now_kind != "POSITIONAL_OR_KEYWORD" or kind.startswith("VAR")):
            yield f"{name} is now {now_kind}"
        elif kind.startswith("POSITIONAL") and now != place:
            yield f"{name} has moved"
        if default and now_default != default:
            yield f"{name} has another default"
    yield from (f"{name} is needed" for name, (_, kind, default) in today.items() if not default and "VAR" not in kind)


def test_names_and_arguments():
    today = surface.names()
    for release in RELEASES:
        assert not release["names"].keys() - today.keys()
        called = {name: old for name, old in release["names"].items() if old is not None}
        assert not [f"{name}: {fault}" for name, old in called.items() for fault in breaks(old, today[name])]


@pytest.mark.parametrize("part", ["catalogues", "flags", "json_keys"])
def test_nothing_is_gone(part, no_report):  # noqa: F811
    today = getattr(surface, part)()
    recorded = [(key, each) for release in RELEASES for key, old in release[part].items() for each in old]
    assert not [(key, each) for key, each in recorded if each not in today.get(key, ())]


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3, **more: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b is now KEYWORD_ONLY"]),
        (lambda a, b, *, c=3: 0, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is needed"]),
    ],
)
def test_control_additions_pass_and_other_changes_do_not(changed, faults):
    assert list(breaks(surface.arguments(lambda a, b=1, *, c=2: 0), surface.arguments(changed))) == faults

import sys
from types import SimpleNamespace

import pytest

import smcpop as smc


def test_the_bridge_says_how_to_install_particles(monkeypatch):
    monkeypatch.setitem(sys.modules, "particles", None)
    with pytest.raises(smc.SmcpopError, match=r'pip install "smcpop\[particles\]"'):
        smc.to_particles(smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"))


def test_it_names_the_pythons_that_can_install_particles(monkeypatch):
    monkeypatch.setitem(sys.modules, "particles", None)
    monkeypatch.setattr("smcpop.interop.particles.sys", SimpleNamespace(version_info=(3, 13, 0)))
    with pytest.raises(smc.SmcpopError, match="Python 3.11 or 3.12"):
        smc.to_particles(smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"))

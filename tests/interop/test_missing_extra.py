import sys

import pytest

import smcpop as smc


def test_the_bridge_says_how_to_install_particles(monkeypatch):
    monkeypatch.setitem(sys.modules, "particles", None)
    with pytest.raises(smc.SmcpopError, match=r'pip install "smcpop\[particles\]"'):
        smc.to_particles(smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"))

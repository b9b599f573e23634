from smcpop.montecarlo.tuning import TUNING


def tuned(monkeypatch, **changes):
    """Change the frozen thresholds for one test."""
    for name, value in changes.items():
        assert hasattr(TUNING, name)
        monkeypatch.setitem(vars(TUNING), name, value)

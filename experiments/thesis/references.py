"""The evidences and posteriors that `independent.py` saved, and a fit's distance from them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import smcpop as smc
from experiments.thesis.fits import PARAMETERS

FILE = Path(__file__).with_name("references.json")


class Reference(NamedTuple):
    log_evidence: float
    means: tuple[float, ...]  # in the order of PARAMETERS
    sds: tuple[float, ...]

    def shifts(self, fit: smc.Fit) -> np.ndarray:
        """The errors of the fit's means, in posterior standard deviations."""
        return (self._draws(fit).mean(axis=1) - self.means) / self.sds

    def stretches(self, fit: smc.Fit) -> np.ndarray:
        """The relative errors of the fit's standard deviations."""
        return self._draws(fit).std(axis=1) / self.sds - 1

    def _draws(self, fit: smc.Fit) -> np.ndarray:
        return np.array([fit.draws[name] for name in PARAMETERS[: len(self.means)]])


_SAVED = {(each["model"], each["data"]): each for each in json.loads(FILE.read_text(encoding="utf-8"))}
REFERENCES = {
    case: Reference(each["log_evidence"], tuple(each["means"]), tuple(each["sds"])) for case, each in _SAVED.items()
}

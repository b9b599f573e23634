"""Table aphid-accuracy: SMC² and PMMH at their defaults, against the reference values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from experiments.output import Output
from experiments.thesis.fits import PARAMETERS, doubts, fitted
from experiments.thesis.references import REFERENCES

SAMPLERS = {"smc2": "SMC²", "pmmh": "PMMH"}


def _largest(errors: np.ndarray, form: str) -> str:
    worst = int(np.abs(errors).argmax())
    return f"{errors[worst]:{form}} (`{PARAMETERS[worst]}`)"


def _checked(out: Output, model: str, data: str, method: str) -> dict[str, str]:
    reference, (fit, seconds) = REFERENCES[model, data], fitted(out, model, data, method=method)
    error = fit.log_evidence - reference.log_evidence
    return {
        "Sampler": SAMPLERS[method],
        "Data": f"`{data}`",
        "Model": f"`{model}`",
        "Error of log evidence (SE)": f"{error:+.3f} ({fit.log_evidence_se:.3f})",
        "Worst mean, in SDs": _largest(reference.shifts(fit), "+.2f"),
        "Worst SD": _largest(reference.stretches(fit), "+.0%"),
        "Seconds": f"{seconds:.0f}",
        "Warnings": doubts([fit]),
    }


def run(out: Output) -> None:
    cases = out.size(list(REFERENCES), [("aphid-continues-sim", "sim-b")])
    out.table("aphid-accuracy", pd.DataFrame(_checked(out, *case, method) for method in SAMPLERS for case in cases))

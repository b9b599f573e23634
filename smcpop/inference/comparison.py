"""Bayes factors and model probabilities, with their Monte Carlo errors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.engine.streams import checked_seed
from smcpop.errors import SmcpopError, SmcpopWarning, unknown, warn
from smcpop.inference.comparable import check_comparable, distinct_names
from smcpop.inference.display import as_html, as_text, finite_or_none, show_factor
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.priors.sensitivity import COLUMNS, sensitivity_rows
from smcpop.inference.progress import before_more_models
from smcpop.inference.results import Fit
from smcpop.inference.samplers.registry import sampler_named
from smcpop.inference.verdicts import MARGIN, about_boundary, spoken, strength
from smcpop.language.model import Model, as_model
from smcpop.likelihood.panel.problem import bind_any
from smcpop.montecarlo.weights import normalised

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits of several models to the same data. `comparison["name"]` or `comparison[0]` is one of them.

    Attributes
    ----------
    fits
        In the order given. Each Bayes factor is against the first.
    seed
        The seed that repeats the result; None if the fits were made beforehand.
    """

    fits: tuple[Fit, ...]
    seed: int | None = None

    def __getitem__(self, model: str | int) -> Fit:
        if not isinstance(model, str):
            return self.fits[model]
        if model not in self.names:
            raise SmcpopError(unknown("model", model, self.names))
        return self.fits[self.names.index(model)]

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def names(self) -> list[str]:
        """The models' names."""
        return [fit.model.name for fit in self.fits]

    @property
    def log_bayes_factors(self) -> np.ndarray:
        """Each model's log evidence less the first's. A positive value favours that model over the first."""
        return np.array([fit.log_evidence - self.fits[0].log_evidence for fit in self.fits])

    @property
    def log_bayes_factor_ses(self) -> np.ndarray:
        """The standard errors of `log_bayes_factors`."""
        return np.array(
            [0.0, *(math.hypot(fit.log_evidence_se, self.fits[0].log_evidence_se) for fit in self.fits[1:])]
        )

    @property
    def probabilities(self) -> np.ndarray:
        """Each model's posterior probability, if all were equally probable beforehand."""
        return normalised(self.log_bayes_factors)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every fit's reasons for doubt."""
        return tuple(f"{fit.model.name}: {warning}" for fit in self.fits for warning in fit.warnings)

    def _ranked(self) -> list[Fit]:
        return sorted(self.fits, key=lambda fit: -fit.log_evidence)

    @property
    def conclusion(self) -> str:
        """The best model against the next best, in plain words."""
        best, second, *_ = self._ranked()
        gap, se = best.log_evidence - second.log_evidence, math.hypot(best.log_evidence_se, second.log_evidence_se)
        ending = ", but read the warnings first." if self.warnings else "."
        if not gap > MARGIN * se:
            return (
                f"This run cannot tell {best.model.name} from {second.model.name}: their evidences differ by less "
                f"than the Monte Carlo error allows{ending}"
            )
        rival = f"the next best, {second.model.name}" if len(self) > 2 else second.model.name
        return (
            f"The data are {spoken(gap)} times as probable under {best.model.name} as under {rival}, which is "
            f"{strength(gap, se)} evidence for {best.model.name}{ending} {about_boundary(gap, se)}"
        ).rstrip()

    def _rows(self) -> list[dict[str, float]]:
        shares, errors = self.probabilities, np.array([fit.log_evidence_se for fit in self.fits])
        slopes = np.diag(shares) - np.outer(shares, shares)
        columns = {
            "log_evidence": np.array([fit.log_evidence for fit in self.fits]),
            "log_evidence_se": errors,
            "log_bayes_factor": self.log_bayes_factors,
            "log_bayes_factor_se": self.log_bayes_factor_ses,
            "probability": shares,
            "probability_se": np.sqrt(np.square(slopes * errors).sum(axis=1)),
        }
        return [{key: float(column[index]) for key, column in columns.items()} for index in range(len(self))]

    def _shown_rows(self) -> list[dict[str, float]]:
        """As `_rows`, but with each factor for the best model against that one, the way round of the conclusion."""
        rows, best = self._rows(), self._ranked()[0]
        for fit, row in zip(self.fits, rows, strict=True):
            row["log_bayes_factor"] = best.log_evidence - fit.log_evidence
            row["log_bayes_factor_se"] = 0.0 if fit is best else math.hypot(best.log_evidence_se, fit.log_evidence_se)
        return rows

    def _shown(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(self._shown_rows(), index=pd.Index(self.names, name="model"))
        table.insert(2, "factor for the best", list(map(show_factor, table.log_bayes_factor)))
        names = {"log_bayes_factor": "its log", **{key: "se" for key in table if key.endswith("_se")}}
        return table.rename(columns={"log_evidence": "log evidence", **names})

    def summary(self) -> pd.DataFrame:
        """Return each model's log evidence, log Bayes factor against the first, and probability, with their errors."""
        import pandas as pd

        return pd.DataFrame(self._rows(), index=pd.Index(self.names, name="model"))

    def unit_shares(self) -> pd.DataFrame:
        """Return each unit's share of each model's log Bayes factor against the first: a row for each unit of a panel.

        A share is the difference in the unit's `PanelFit.unit_log_likelihoods`. The shares leave out the price of
        fitting the shared parameters, which is the rest of the log Bayes factor.
        """
        import pandas as pd

        if not (fits := [fit for fit in self.fits if isinstance(fit, PanelFit)]):
            raise SmcpopError("Only a comparison on a panel has units.")
        own = {fit.model.name: pd.Series(fit.unit_log_likelihoods, list(fit.data)) for fit in fits}
        table = pd.DataFrame(own, index=pd.Index(list(fits[0].data), name="unit"))
        return table.sub(table.iloc[:, 0], axis=0)

    def sensitivity(self, factor: float = 2.0) -> pd.DataFrame:
        """Return each Bayes factor as each prior in turn is made `factor` times narrower and wider. No filter runs.

        A prior that several models share, under one name, changes in all of them. The columns are:

        - `parameter`, `change` ("narrower" or "wider"), the new `prior`, and the models that it is `changed_in`;
        - `log_bayes_factor` of `model` `against` the first, its `log_bayes_factor_se`, and its `shift`;
        - `warning`: any reason for doubt. Where the draws cannot support the change, the numbers are NaN.
        """
        import pandas as pd

        return pd.DataFrame(list(sensitivity_rows(self.fits, factor)), columns=COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop compare --json` prints it. A number that is not finite is None."""
        models = [{**fit.to_dict(), **row} for fit, row in zip(self.fits, self._rows(), strict=True)]
        return finite_or_none({"models": models, "conclusion": self.conclusion, "seed": self.seed})

    def __repr__(self) -> str:
        table = self._shown().to_string(float_format=lambda value: f"{value:.3f}")
        return as_text(self.conclusion, self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(self.conclusion, self.warnings, self._shown())


def fits_of(result: Fit | Comparison) -> tuple[Fit, ...]:
    return result.fits if isinstance(result, Comparison) else (result,)


def seed_of_model(seed: int, index: int) -> int:
    """Each model has a seed of its own, which makes the errors of their evidences independent."""
    return int(np.random.SeedSequence([seed, index + 1]).generate_state(1, np.uint64)[0] >> np.uint64(12))


def prepare(models: Any, data: Any, observe: str | None) -> list[Model]:
    """Return the models as `compare` will fit them, having checked that their evidences can be compared."""
    listed = [as_model(model, of_panel=True) for model in _several(models)]
    listed = distinct_names([model if observe is None else model.with_observation(observe) for model in listed])
    check_comparable([bind_any(model, data, listed) for model in listed])
    return listed


def _several(models: Any) -> list[Any]:
    listed = [] if isinstance(models, Model | Fit | str) else list(models)
    if len(listed) < 2:
        raise SmcpopError("compare needs a list of at least two models. To fit one, use smc2 (smcpop fit).")
    return listed


def compare(
    models: Sequence[Model] | Sequence[Fit],
    data: Any = None,
    *,
    method: str = "smc2",
    observe: str | None = None,
    seed: int | None = None,
    progress: bool | Monitor = True,
    **options: Any,
) -> Comparison:
    """Fit several models to the same data, and compare them by Bayes factors (Kass and Raftery 1995).

    Evidences of different data, or a probability of counts against a density, are refused.

    Parameters
    ----------
    models, data
        Two or more models and the data. Or, without data, fits that were made beforehand.
    method
        The sampler: "smc2", "pmmh", "sis", "sir" or "ensemble".
    observe
        One observation model for all, as in `Model.with_observation`.
    seed, progress, **options
        For the sampler, such as `threads`, `executor` and `target_se`.

    Examples
    --------
    >>> import smcpop as smc
    >>> known = {"lam": 1.7, "mu": 0.01, "tau": 4, "sigma2": 10}
    >>> rivals = [smc.models.get(f"aphid-{name}-sim").with_parameters(known) for name in ("stops", "continues")]
    >>> result = smc.compare(rivals, smc.datasets.load("sim-b"), particles=200, target_se=0.1, seed=1)
    >>> result.summary().probability.idxmax()
    'aphid-continues-sim'
    """
    listed = _several(models)
    if all(isinstance(each, Fit) for each in listed):
        if data is not None or observe is not None or options:
            raise SmcpopError("These models are already fitted, so compare takes no data or options with them.")
        check_comparable([bind_any(fit.model, fit.data) for fit in listed])
        names = distinct_names([fit.model for fit in listed])
        return Comparison(tuple(replace(fit, model=model) for fit, model in zip(listed, names, strict=True)))
    if data is None:
        raise SmcpopError("compare needs the data to fit the models to.")
    sampler, seed, monitor = sampler_named(method, options), checked_seed(seed), as_monitor(progress)
    listed = prepare(listed, data, observe)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmcpopWarning)  # they are issued below, with the models' names
        fits = []
        for index, model in enumerate(listed):
            with before_more_models(len(listed) - index - 1):
                own = {"seed": seed_of_model(seed, index), "progress": monitor.of_model(index)}
                fits.append(sampler(model, data, **own, **options))
    result = Comparison(tuple(fits), seed)
    warn(result.warnings)
    return result

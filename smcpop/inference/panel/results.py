"""What the samplers return for a panel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import Panel, unit_name
from smcpop.engine.derived import derived_values
from smcpop.inference.display import finite_or_none
from smcpop.inference.results import Fit
from smcpop.language.hierarchy import hierarchy_on
from smcpop.language.lowering.priors import parameters_in
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("mean", "sd", "q025", "median", "q975")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelFit(Fit):
    """A fit to a `Panel`. It has all the attributes of `Fit`, whose `draws` and `summary` are of the shared parameters.

    Attributes
    ----------
    unit_draws
        For each parameter that varies, an array with a row for each of `draws` and a column for each unit.
    unit_log_likelihoods
        Each unit's share of the log evidence, in the panel's order: the posterior mean of its log-likelihood given
        the shared parameters. The rest of the evidence is the price of fitting the shared parameters, and the side
        data's share. Where nothing is shared, these are the units' own log evidences.
    """

    data: Panel  # type: ignore[assignment]
    unit_draws: Mapping[str, np.ndarray] = field(default_factory=dict)
    unit_log_likelihoods: np.ndarray

    @property
    def unit_derived(self) -> dict[str, np.ndarray]:
        """The derived quantities that vary by unit, shaped like `unit_draws`."""
        if not self.unit_draws:
            return {}
        shape = next(iter(self.unit_draws.values())).shape
        given = {name: np.repeat(each, shape[1]) for name, each in self.draws.items()}
        given |= {name: each.ravel() for name, each in self.unit_draws.items()}
        whole = parts_of(self.model)[0]
        varying = [name for name, term in whole._equations.derived if parameters_in([term]) & self.unit_draws.keys()]
        found = derived_values(whole, given) if varying else {}
        return {name: found[name].reshape(shape) for name in varying}

    def _unit_rows(self) -> dict[str, dict[str, dict[str, float]]]:
        rows: dict[str, dict[str, dict[str, float]]] = {unit: {} for unit in self.data}
        for name, values in {**self.unit_draws, **self.unit_derived}.items():
            with np.errstate(over="ignore", invalid="ignore"):
                figures = [
                    values.mean(axis=0),
                    values.std(axis=0, ddof=1),
                    *np.quantile(values, [0.025, 0.5, 0.975], axis=0),
                ]
            for unit, row in zip(self.data, np.transpose(figures).tolist(), strict=True):
                rows[unit][name] = dict(zip(_COLUMNS, row, strict=True))
        return rows

    def unit_summary(self) -> pd.DataFrame:
        """Return a row for each unit and each quantity that varies: `mean`, `sd`, `q025`, `median` and `q975`."""
        import pandas as pd

        rows = {(unit, name): row for unit, each in self._unit_rows().items() for name, row in each.items()}
        index = pd.MultiIndex.from_tuples(list(rows), names=["unit", "parameter"])
        return pd.DataFrame(list(rows.values()), index, _COLUMNS, dtype=float)

    def _draws_of(self, place: int, unit_model: Model) -> dict[str, np.ndarray]:
        known = {**self.draws, **{name: values[:, place] for name, values in self.unit_draws.items()}}
        return {name: known[name] for name in unit_model.priors}

    @property
    def _size(self) -> int:
        """The number of draws, which `draws` does not show where nothing is shared."""
        assert self._scores is not None
        return len(self._scores)

    def _values_of(self, place: int, unit_model: Model, rows: np.ndarray) -> np.ndarray:
        """A unit's parameter values at some of the draws."""
        return np.reshape([each[rows] for each in self._draws_of(place, unit_model).values()], (-1, len(rows))).T

    def for_unit(self, unit: Any) -> Fit:
        """Return one unit's part of the fit: its series, and the draws of its parameters given the whole panel.

        It has no evidence of its own.
        """
        series, place = self.data[unit], list(self.data).index(name := unit_name(unit))
        model = hierarchy_on(self.model, self.data).unit_model
        return Fit(
            model=model,
            data=replace(series, name=name),
            method=self.method,
            options=self.options,
            seed=self.seed,
            draws=self._draws_of(place, model),
            log_evidence=np.nan,
            log_evidence_se=np.nan,
            effective_sample_size=self.effective_sample_size,
            chains=self.chains,
            diagnostics={key: self.diagnostics[key] for key in ("filter", "guided", "state_particles")},
            warnings=self.warnings,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop fit --json` prints it. A number that is not finite is None."""
        shares = zip(self._unit_rows().items(), self.unit_log_likelihoods.tolist(), strict=True)
        units = {unit: {"log_likelihood": share, "parameters": rows} for (unit, rows), share in shares}
        return {**super().to_dict(), "units": finite_or_none(units)}

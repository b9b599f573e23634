"""What the samplers return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.engine.derived import derived_values
from smcpop.inference.display import as_html, as_text, finite_or_none, with_error
from smcpop.inference.folding import Folded, fold
from smcpop.inference.history import History
from smcpop.inference.sparklines import Sparkline, sparkline, sparklines_as_html, sparklines_as_text
from smcpop.inference.weighted import WeightedSample
from smcpop.language.model import Model
from smcpop.montecarlo.tuning import TUNING

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("mean", "sd", "q025", "median", "q975")
_ALL_ELEMENTS = "summary() has a row for each element."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """Draws from a distribution, and its normalising constant.

    Attributes
    ----------
    draws
        Equally weighted draws of each parameter, by name.
    log_evidence, log_evidence_se
        The log of the normalising constant, and its Monte Carlo standard error.
    effective_sample_size
        How many independent draws `draws` are worth; for chains, the least over the parameters.
    warnings
        Reasons for doubt. Read them before any number.
    seed
        The seed that repeats the result.
    """

    draws: Mapping[str, np.ndarray]
    log_evidence: float
    log_evidence_se: float
    effective_sample_size: float
    warnings: tuple[str, ...]
    seed: int

    @property
    def _quantities(self) -> Mapping[str, np.ndarray]:
        """The draws of all that a summary shows."""
        return self.draws

    def _rows(self) -> dict[str, dict[str, float]]:
        rows = {}
        for name, values in self._quantities.items():
            with np.errstate(over="ignore", invalid="ignore"):
                figures = [values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.5, 0.975])]
            rows[name] = dict(zip(_COLUMNS, map(float, figures), strict=True))
        return rows

    def summary(self) -> pd.DataFrame:
        """Return a row for each parameter and derived quantity.

        The columns are `mean`, `sd`, `q025`, `median` and `q975`, and for chains `r_hat` and `ess`.
        """
        import pandas as pd

        rows = self._rows()
        return pd.DataFrame(list(rows.values()) or None, pd.Index(rows, name="parameter"), None if rows else _COLUMNS)

    def to_frame(self) -> pd.DataFrame:
        """Return the draws, a column for each parameter and derived quantity."""
        import pandas as pd

        return pd.DataFrame(dict(self._quantities))

    def _headline(self) -> str:
        return f"Log evidence {with_error(self.log_evidence, self.log_evidence_se)}"

    def _folded(self) -> tuple[list[str], list[Folded]]:
        """The quantities that are shown one by one, and the vectors that are each shown as one."""
        return fold(getattr(self, "model", None), self._quantities)

    def _sparklines(self, vectors: list[Folded]) -> list[Sparkline]:
        draws, diagnostics = self._quantities, getattr(self, "diagnostics", None)
        return [sparkline(each.name, each, each.stacked(draws), diagnostics) for each in vectors]

    def __repr__(self) -> str:
        single, vectors = self._folded()
        body = [self.summary().loc[single].to_string(float_format=lambda value: f"{value:.4g}")] if single else []
        if vectors:
            body += ["", sparklines_as_text(self._sparklines(vectors)), _ALL_ELEMENTS]
        return as_text(self._headline(), self.warnings, *body)

    def _repr_html_(self) -> str:
        single, vectors = self._folded()
        more = f"{sparklines_as_html(self._sparklines(vectors))}<p>{_ALL_ELEMENTS}</p>" if vectors else ""
        return as_html(
            self._headline(), self.warnings, self.summary().loc[single] if single or not more else None, more
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Posterior):
    """A model's posterior and evidence, from any sampler. It has all the attributes of `Posterior`.

    Attributes
    ----------
    model, data
        What was fitted. The data have their t0, and only the columns that the model used.
    method, options
        The sampler's name, and the options that shaped its result.
    chains
        How many chains lie end to end in `draws`. It is 1 for a sampler without chains.
    history
        The posterior and evidence after each row, from `smc2` and `sis`. Otherwise None.
    diagnostics
        Figures on how the sampler did, such as `pareto_k`, `state_particles`, `r_hat` and `ess`. After `smc2`,
        `pmmh` and `ensemble`, `events` lists in words the fallbacks that the sampler took.
    """

    model: Model
    data: TimeSeries
    method: str
    options: Mapping[str, Any]
    diagnostics: Mapping[str, Any]
    chains: int = 1
    history: History | None = None
    _scores: np.ndarray | None = field(default=None)  # the draws on the samplers' scale, from which an update starts
    _weighted: WeightedSample | None = field(default=None)  # for other priors

    @property
    def derived(self) -> dict[str, np.ndarray]:
        """The model's derived quantities at each of `draws`, by name."""
        return derived_values(self.model, self.draws) if self.draws else {}

    def time_summary(self) -> pd.DataFrame:
        """Return the rows of `summary` that have a time, indexed by `parameter` and `time`.

        They are the free values of the `ByTime` parameters, and the vectors that are derived from those time by time.
        """
        import pandas as pd

        timed = [
            (each.name, *pair)
            for each in self._folded()[1]
            for pair in zip(each.times or (), each.elements, strict=False)
        ]
        table = self.summary()
        names, times, elements = ([row[k] for row in timed if row[2] in table.index] for k in range(3))
        return table.loc[elements].set_axis(pd.MultiIndex.from_arrays([names, times], names=["parameter", "time"]))

    @property
    def _has_dear_history(self) -> bool:
        """A history has no gradients to follow, so with many parameters it costs many times what the fit did."""
        return len(self.draws) > (TUNING.rows_dimension if self.model._timed else TUNING.most_tempered)

    def _without_dear_history(self) -> Self:
        """The fit for those who use a history only if it is cheap, or has been computed already."""
        pending = self.history is not None and "_compute" in vars(self.history)
        return replace(self, history=None) if pending and self._has_dear_history else self

    @property
    def _history_doubts(self) -> tuple[str, ...]:
        """An earlier release kept them among the fit's own warnings."""
        return (
            ()
            if self.history is None
            else (*self.history.warnings, *(each for each in self.warnings if "history" in each))
        )

    @property
    def _quantities(self) -> Mapping[str, np.ndarray]:
        return {**self.draws, **self.derived}

    def _rows(self) -> dict[str, dict[str, float]]:
        extra = {key: self.diagnostics[key] for key in ("r_hat", "ess") if key in self.diagnostics}
        rows = super()._rows()
        return {name: {**row, **{key: extra[key].get(name, np.nan) for key in extra}} for name, row in rows.items()}

    def _headline(self) -> str:
        evidence = with_error(self.log_evidence, self.log_evidence_se)
        return f"{self.model.name} on {self.data.name}, by {self.method}: log evidence {evidence}"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop fit --json` prints it. A number that is not finite is None."""
        return finite_or_none(
            {
                "model": self.model.name,
                "method": self.method,
                "seed": self.seed,
                "log_evidence": self.log_evidence,
                "log_evidence_se": self.log_evidence_se,
                "effective_sample_size": self.effective_sample_size,
                "parameters": self._rows(),
                "fixed": self.model.fixed,
                "diagnostics": self.diagnostics,
                "warnings": self.warnings,
            }
        )

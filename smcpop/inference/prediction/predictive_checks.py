"""Posterior predictive checks: could the fitted model have made these data?"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from smcpop.dynamics.paths import Paths, check_size, draw_paths
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import warn, whole_number
from smcpop.inference.display import as_html, as_text, finite_or_none
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import chosen_units, refuse_unit
from smcpop.inference.prediction.panel_checks import check_panel
from smcpop.inference.prediction.posterior_draws import CHECK, as_fit, seed_after, some_draws
from smcpop.inference.prediction.side_checks import SideCheck, check_side_data
from smcpop.inference.prediction.statistics import SURPRISING, against, misfit, statistics_of
from smcpop.inference.results import Fit
from smcpop.likelihood.problem import bind

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """What `predictive_check` returns.

    Attributes
    ----------
    paths
        Fresh series at the data's times, each from the initial state with a posterior draw of the parameters.
    warnings
        The statistics with a tail probability below 0.01, and any paths that were lost.
    """

    paths: Paths
    warnings: tuple[str, ...]
    _rows: tuple[dict[str, Any], ...] = field(default=())
    _side: tuple[SideCheck, ...] = field(default=())

    def summary(self) -> pd.DataFrame:
        """Return a row for each column and statistic: `observed`, `q025`, `median`, `q975` and `tail_probability`.

        Each set of side data comes last, as a column named like "side data 2 (Recaptures)".
        """
        import pandas as pd

        return pd.DataFrame(list(self._rows)).set_index(["column", "statistic"])

    def to_dict(self) -> dict[str, Any]:
        """Return the summary and the warnings as strict JSON."""
        return finite_or_none({"statistics": self._rows, "warnings": self.warnings})

    def _headline(self) -> str:
        return f"The data against {len(self.paths):,} series from the fitted model"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}")
        return as_text(self._headline(), self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self.summary())


def predictive_check(
    fit: Fit, *, unit: Any = None, paths: int = 1000, seed: int | None = None, threads: int | None = None
) -> PredictiveCheck | Any:
    """Compare statistics of the data with those of fresh series from the fitted model (Gelman, Meng and Stern 1996).

    The data have also chosen the parameters, so the check is lenient: a small tail probability is a real misfit, but
    a large one proves little. Side data are compared with fresh side data in the same way.

    Parameters
    ----------
    fit
        A `Fit` from any sampler.
    unit
        Of a panel, one unit or a list of them. By default all. The result is then a `PanelCheck`.
    paths
        How many series. A tail probability is never below 2 / (paths + 1), so at least 200 are needed for a warning.
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.sis(model, smc.datasets.load("sim-b"), seed=1)
    >>> list(smc.predictive_check(fit).summary().columns)
    ['observed', 'q025', 'median', 'q975', 'tail_probability']
    """
    fit, paths = as_fit(fit, "predictive_check"), whole_number("paths", paths)
    refuse_unit(fit, unit=unit)
    if isinstance(fit, PanelFit):
        of_panel = check_panel(fit, chosen_units(fit, unit), paths, seed_after(fit, seed), checked_threads(threads))
        warn(of_panel.warnings)
        return of_panel
    problem, streams = bind(fit.model, fit.data), Streams(seed_after(fit, seed), CHECK)
    check_size(problem.model, paths, len(problem.rows))
    free = some_draws(fit.draws, fit, paths, streams)
    fresh = draw_paths(problem.model, free, problem.rows, streams, checked_threads(threads))
    rows: list[dict[str, Any]] = [
        {"column": column, "statistic": statistic, **against(float(values[0]), values[1:])}
        for (column, statistic), values in statistics_of(problem, fresh).items()
    ]
    misfits = [misfit(row) for row in rows if row["tail_probability"] < SURPRISING]
    side = check_side_data(problem.model, free, streams.rng)
    rows += (row for each in side for row in each.rows)
    doubts = *misfits, *(doubt for each in side for doubt in each.warnings), *fresh.warnings
    result = PredictiveCheck(replace(fresh, covariates=problem.covariates), doubts, tuple(rows), side)
    warn(result.warnings)
    return result

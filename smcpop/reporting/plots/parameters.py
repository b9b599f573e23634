"""Plots of a fit's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.errors import SmcpopError, unknown
from smcpop.inference.folding import MOST_SINGLE, Folded, fold
from smcpop.inference.results import Fit, Posterior
from smcpop.language.distribution import Distribution
from smcpop.language.lowering.priors import draw_from_priors, marginal_log_density
from smcpop.reporting.plots.canvas import label, legend, new_figure, notice, panels, ribbon, time_label
from smcpop.reporting.plots.lettering import plot
from smcpop.reporting.plots.scales import Scale, is_skewed, scale_of
from smcpop.reporting.plots.style import BLUE, GREY, PALETTE, VERMILION
from smcpop.reporting.plots.vectors import draw_vector, draw_vector_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTHING = "The model has no free parameters."
_DEAR_HISTORY = "The history of so many parameters is slow to compute.\nTo wait for it, name some as parameters=[...]."
_MOST_POINTS = 1500
_PRIOR_DRAWS = 2000
_MOST_PAIRED = 10  # by default, of a fit with vectors or very many parameters


def _asked_for(fit: Posterior, parameters: Sequence[str] | None) -> list[str | Folded]:
    """Single parameters by their names, and whole vectors."""
    if not isinstance(fit, Posterior):
        raise SmcpopError(f'This plot takes one fit, not a {type(fit).__name__}. Of a comparison, pass result["name"].')
    single, vectors = fold(getattr(fit, "model", None), fit.draws)
    if parameters is None:
        return [*single, *vectors]
    wholes, names = (
        {each.name: each for each in vectors},
        [parameters] if isinstance(parameters, str) else [*parameters],
    )
    for name in names:
        if name not in fit.draws and name not in wholes:
            raise SmcpopError(unknown("free parameter", name, dict.fromkeys([*single, *wholes, *fit.draws])))
    return [wholes.get(name, name) for name in names]


def representative(fit: Posterior, vector: Folded) -> str:
    """The element that stands for a vector: the one whose chains mixed worst, or else the middle one."""
    r_hat, free = getattr(fit, "diagnostics", {}).get("r_hat"), vector.free
    return max(free, key=lambda name: np.nan_to_num(r_hat[name], nan=np.inf)) if r_hat else free[len(free) // 2]


def _chosen(fit: Posterior, parameters: Sequence[str] | None) -> list[str]:
    """Single parameters. A vector has one element by default, and all of them if it is named."""
    names: list[str] = []
    for each in _asked_for(fit, parameters):
        names += [each] if isinstance(each, str) else [representative(fit, each)] if parameters is None else each.free
    return names


def _prior(fit: Posterior, name: str) -> Distribution | None:
    return fit.model.priors[name] if isinstance(fit, Fit) else None


def _words(fit: Posterior) -> dict[str, str]:
    return fit.model.labels if isinstance(fit, Fit) else {}


def _histogram(ax: Axes, scale: Scale, draws: np.ndarray, color: str) -> Any:
    scale.apply(ax, "x")
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    shares, edges = scale.density(draws), scale.edges
    if scale.whole:
        return ax.bar((edges[1:] + edges[:-1]) / 2, shares, 0.8 * np.diff(edges), color=color, alpha=0.55)[0]
    return ax.stairs(shares, edges, fill=True, color=color, alpha=0.55)


def _draw_prior(ax: Axes, scale: Scale, prior: Distribution, peak: float) -> Any:
    """Draw the prior's share of each bin."""
    edges = scale.edges
    centres = np.sqrt(edges[1:]) * np.sqrt(edges[:-1]) if scale.log else (edges[1:] + edges[:-1]) / 2
    shares = np.exp(marginal_log_density(prior, np.round(centres) if prior.discrete else centres)) * np.diff(edges)
    if 1e-200 < shares.max() < 0.05 * peak:
        factor = 10 ** np.floor(np.log10(0.5 * peak / shares.max()))
        shares = shares * factor
        ax.text(1, 1, f"prior ×{factor:g}", transform=ax.transAxes, ha="right", va="top", color=VERMILION, size=8)
    (line,) = ax.plot(centres, shares, "o" if scale.whole and len(shares) < 25 else "--", color=VERMILION)
    ax.set_ylim(0, 1.12 * max(peak, min(shares.max(), 2 * peak)))
    return line


def _draw_single(ax: Axes, fit: Posterior, name: str, color: str) -> dict[str, Any]:
    draws, prior = fit.draws[name], _prior(fit, name)
    scale = scale_of(draws, prior, with_prior=True)
    entries = {"posterior": _histogram(ax, scale, draws, color)}
    if prior is not None:
        entries["prior"] = _draw_prior(ax, scale, prior, scale.density(draws).max())
    label(ax, name, words=_words(fit))
    return entries


@plot
def prior_posterior(
    fit: Posterior, *, parameters: Sequence[str] | None = None, color: str = BLUE, axes: Any = None
) -> np.ndarray:
    """Plot each parameter's posterior against its prior, and return the axes, one for each.

    The axis follows the posterior, and is logarithmic for a very skewed one. A prior that would lie flat along it is
    magnified, and the panel says by how much. A `ByTime` parameter has one panel over time, after the others, and so
    has a long vector among more than 50 parameters.

    Parameters
    ----------
    fit
        From any sampler.
    parameters
        Which to show, such as "sd", "e" or "e[2002]". By default all that are free.
    color
        The posterior's.
    axes
        At least as many axes as parameters. By default a new figure's.
    """
    if not (shown := _asked_for(fit, parameters)):
        return notice(axes, _NOTHING)
    made, before = panels(len(shown), axes), {}
    if isinstance(fit, Fit) and any(isinstance(each, Folded) for each in shown):
        values = draw_from_priors(fit.model.priors, _PRIOR_DRAWS, np.random.default_rng(0))
        before = dict(zip(fit.model.priors, values.T, strict=True))
    for ax, each in zip(made, shown, strict=True):
        if isinstance(each, Folded):
            entries = {"posterior": draw_vector(ax, fit, each, each.stacked(fit.draws), color)["50%"]}
            entries |= draw_vector_prior(ax, each, each.stacked(before)) if before else {}
        else:
            entries = _draw_single(ax, fit, each, color)
        if ax is made[0]:
            legend(ax, entries, above=True)
    return made


@plot
def posterior_over_time(
    fit: Fit, *, parameters: Sequence[str] | None = None, color: str = BLUE, axes: Any = None
) -> np.ndarray:
    """Plot each parameter's posterior given the data up to each time, and return the axes, one for each.

    The fit must be by `smc2` or `sis`. The options are those of `prior_posterior`. With dozens of free parameters
    the history is slow to compute, and that is done only if `parameters` names some.
    """
    names, history = _chosen(fit, parameters), getattr(fit, "history", None)
    if history is None:
        raise SmcpopError("Only a fit by smc2 or sis has a posterior after each observation.")
    if parameters is None and fit._without_dear_history().history is None:
        return notice(axes, _DEAR_HISTORY)
    if not names:
        return notice(axes, _NOTHING)
    made = panels(len(names), axes)
    for ax, name in zip(made, names, strict=True):
        draws = history.draws[name]
        entries = ribbon(ax, history.times, draws.T, color)
        low, high = np.quantile(draws, [0.025, 0.975], axis=1, method="inverted_cdf")
        # A vague prior would flatten the later bands of a linear axis to a line.
        if low.min() > 0 and (high.max() > 20 * np.median(draws[-1]) or is_skewed(draws[-1])):
            Scale(np.empty(0), log=True).apply(ax, "y", limits=False)
            ax.set_ylim(max(low.min(), low[-1] * 1e-4) / 1.5, high.max() * 1.5)
        label(ax, time_label(fit.data, fit.model.time_unit), name, _words(fit))
        if ax is made[0] and axes is None:
            ax.figure.legend(entries.values(), entries, loc="outside upper left", ncols=3, handlelength=1.5)
    return made


@plot
def traces(fit: Posterior, *, parameters: Sequence[str] | None = None, axes: Any = None) -> np.ndarray:
    """Plot each parameter's draws in order, a line for each chain, and return the axes, one for each parameter.

    Of more than seven chains, the first seven are shown. The options are those of `prior_posterior`. By default a
    `ByTime` parameter shows only the value whose chains mixed worst.
    """
    if not (names := _chosen(fit, parameters)):
        return notice(axes, _NOTHING)
    made, count = panels(len(names), axes, size=(4.0, 1.7), across=2), getattr(fit, "chains", 1)
    for ax, name in zip(made, names, strict=True):
        chains = fit.draws[name].reshape(count, -1)
        shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_POINTS))
        for chain, color in zip(chains, PALETTE, strict=False):
            ax.plot(shown + 1, chain[shown], color=color, linewidth=0.5, alpha=0.7)
        scale_of(fit.draws[name]).apply(ax, "y", limits=False)
        ax.margins(x=0)
        label(ax, "iteration" if count > 1 else "draw", name, _words(fit))
    return made


def _triangle(count: int, axes: Any) -> np.ndarray:
    if axes is not None:
        grid = panels(count * count, axes).reshape(count, count)
        for ax in grid[np.triu_indices(count, 1)]:
            if ax is not None:
                ax.set_axis_off()
        return grid
    side = min(max(1.5 * count, 4.0), 14.0)
    figure, grid = new_figure(side, side), np.full((count, count), None)
    # Fixed margins: to lay out a hundred panels automatically takes many seconds.
    figure.set_layout_engine("none")
    cells = figure.add_gridspec(
        count, count, left=0.95 / side, bottom=0.85 / side, right=1 - 0.15 / side, top=0.99, wspace=0.2, hspace=0.2
    )
    for row, column in zip(*np.tril_indices(count), strict=True):
        grid[row, column] = figure.add_subplot(cells[int(row), int(column)])
    return grid


def _scattered(draws: np.ndarray, scale: Scale) -> np.ndarray:
    """Some of the draws. Whole numbers are spread over their bar's width, or they would hide each other."""
    shown = draws[:: -(-len(draws) // _MOST_POINTS)]
    return shown + np.random.default_rng(len(scale.edges)).uniform(-0.35, 0.35, len(shown)) if scale.whole else shown


@plot
def pairs(
    fit: Posterior, *, parameters: Sequence[str] | None = None, color: str = BLUE, axes: Any = None
) -> np.ndarray:
    """Plot the draws of each pair of parameters, with histograms on the diagonal.

    `axes` and the result are square arrays; above the diagonal a new one holds None. The other options are those of
    `prior_posterior`. By default, a fit with `ByTime` parameters or more than 50 others shows only its first ten.
    """
    if not (names := _chosen(fit, parameters)):
        return notice(axes, _NOTHING).reshape(1, 1)
    if parameters is None and not len(names) == len(fit.draws) <= MOST_SINGLE:
        names = names[:_MOST_PAIRED]
    grid, last = _triangle(len(names), axes), len(names) - 1
    scales = [scale_of(fit.draws[name], _prior(fit, name)) for name in names]
    points = [_scattered(fit.draws[name], scale) for name, scale in zip(names, scales, strict=True)]
    for row, column in zip(*np.tril_indices(len(names)), strict=True):
        ax = grid[row, column]
        if row == column:
            _histogram(ax, scales[row], fit.draws[names[row]], color)
        else:
            ax.plot(points[column], points[row], ".", color=color, alpha=0.25, markersize=3, markeredgewidth=0)
            scales[column].apply(ax, "x")
            scales[row].apply(ax, "y")
        ax.tick_params(labelbottom=row == last, labelleft=column == 0, labelsize=8, length=2, color=GREY)
        ax.tick_params("x", labelrotation=45)
        label(ax, names[column] if row == last else None, names[row] if row and not column else None)
    return grid

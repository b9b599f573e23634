"""What one fit means, in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from smcpop.data.text import counted, show_number
from smcpop.inference.folding import Folded
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.priors.overlap import REPEATS_PRIOR
from smcpop.inference.results import Fit
from smcpop.likelihood.problem import bind
from smcpop.reporting.report.findings import Findings
from smcpop.reporting.report.wording import brief, joined, moment, named, number, when


def column_labels(fit: Fit) -> dict[str, str]:
    """The model's words for the data's columns."""
    labels, observed = fit.model.labels, bind(fit.model, fit.data).observed
    found = {column: labels.get(observed.get(column, column)) for column in fit.data.columns}
    return {column: label for column, label in found.items() if label}


def about_data(fit: Fit) -> Iterator[str]:
    """When the data were taken, and what each column holds."""
    data, labels, observed = fit.data, column_labels(fit), bind(fit.model, fit.data).observed
    span = f"from {moment(data.times[0], fit)} to {moment(data.times[-1], fit)}"
    yield f"{data.name} has {counted(len(data), 'row')}, {span if len(data) > 1 else when(data.times[0], fit)}."
    for column, values in data.columns.items():
        subject = f"The {'column' if column in observed else 'covariate'} {named(column, labels.get(column))}"
        missing = int(np.isnan(values).sum())
        if missing == len(values):
            yield f"{subject} is empty."
            continue
        low, high, gaps = np.nanmin(values), np.nanmax(values), f", and is missing in {counted(missing, 'row')}"
        peak = f"{number(high)} {when(data.times[np.nanargmax(values)], fit)}"
        extent = f"is always {number(low)}" if low == high else f"ranges from {number(low)} to a peak of {peak}"
        yield f"{subject} {extent}{gaps if missing else ''}."
    if data.covariates:
        own = [named(name, fit.model.labels.get(name)) for name in data.covariates]
        yield f"covariates.csv has {joined(own)}, which {'has' if len(own) == 1 else 'have'} other times."


def about_start(fit: Fit) -> str:
    assert fit.data.t0 is not None
    return f"The model starts {when(fit.data.t0, fit)}, which its equations call t0 = {show_number(fit.data.t0)}."


def about_learning(fit: Fit, overlaps: Mapping[str, float]) -> str:
    """Which parameters only repeat their priors."""
    repeating, (single, vectors) = {name for name, share in overlaps.items() if share >= REPEATS_PRIOR}, fit._folded()
    if not repeating:
        return "The data have moved every parameter away from its prior."
    same = [named(name, fit.model.labels.get(name)) for name in single if name in repeating]
    for vector in vectors:
        if count := len(repeating.intersection(vector.free)):
            share = "all" if count == len(vector.free) else f"{count} of the"
            same.append(f"{share} {len(vector.free)} values of {vector.name}")
    if len(repeating) == 1:
        return f"The posterior of {same[0]} only repeats its prior. Do not quote it as an estimate from these data."
    return f"The posteriors of {joined(same)} only repeat their priors. Do not quote them as estimates from these data."


def about_history(fit: Fit) -> str:
    """Why a fit by `smc2` is shown without its history, if that is for its size."""
    if fit.history is not None or fit.method != "smc2" or isinstance(fit, PanelFit) or not fit._has_dear_history:
        return ""
    return (
        f"The posterior and the evidence after each observation are left out, because {fit.model.name} has "
        f"{len(fit.draws):,} free parameters. With so many, they take much longer than the fit."
    )


def vector_priors(fit: Fit, vector: Folded) -> str:
    """The priors of a vector's elements: the one that they share, or the first and the last."""
    priors = [brief(fit.model._priors.get(each, "derived")) for each in (vector.free[0], vector.free[-1])]
    return priors[0] if priors[0] == priors[1] else f"{priors[0]}, …, {priors[1]}"


def about_negative_predictions(found: Findings) -> str:
    """Explain bands that go below zero, where no observation does."""
    problem, columns = bind(found.fit.model, found.fit.data), []
    sets = [
        paths for paths in (found.smoothed, None if found.check is None else found.check.paths) if paths is not None
    ]
    for column, name in problem.observed.items():
        lows = [paths.bands(name, [0.025]).to_numpy() for paths in sets]
        if found.scores is not None:
            lows.append(found.scores.q025[found.scores.column == column].to_numpy())
        symmetric = problem.distribution_of(column)._innermost.op in ("Normal", "StudentT")
        if symmetric and not (problem.data[column] < 0).any() and any((each < 0).any() for each in lows):
            columns.append(column)
    if not columns:
        return ""
    return (
        f"Some predictions of {joined(columns)} are negative, although no observation is. The model's observation "
        "error is symmetric (normal or Student's t), so it reaches below zero where the expected value is small. If "
        "these are counts, read a negative prediction as one near zero. A Poisson, negative-binomial or log-normal "
        "error (--observe) never goes below zero."
    )

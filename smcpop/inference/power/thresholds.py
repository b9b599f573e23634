"""Every threshold that governs `power`, with its reason. Margins are in units of the log evidence."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    # Carrying
    draws: int = 1024  # that a future meets first. They give most evidences within a tenth
    most_draws: tuple[int, int] = (8000, 2000)  # all that a fit holds; but fewer where each needs a run of the smoother
    particles: tuple[int, ...] = (16, 32, 64, 128)  # for a draw, with fewer draws in proportion. Beyond, refits pay
    pilot_futures: int = 4  # that choose among those. A wrong choice costs time, and no accuracy
    most_values: int = 20_000_000  # of the parameters and states in one model's draws, which is 160 MB

    # What an estimate shows
    precise: float = 0.1  # a standard error. It moves as many futures over the line in one direction as in the other
    collapsed: float = 20.0  # effective draws, with fewer of which the weights' spread says little of their error
    errors: tuple[float, float] = (2.5, 3.5)  # standard errors below and above. The rare large weights are unseen
    widening: float = 1.4  # of an SD that the largest of 1,000 log weights shows, and seldom shows too low by more
    margin: float = 5.0  # an unbiased estimate is too high by so much with a chance below 0.007 (Markov's inequality)

    # Fresh fits
    refit_particles: int = 250  # the least that a default fit's search takes
    audits: tuple[int, int] = (2, 20)  # of a rival in one model's futures. 20 nearly always meet a fault in a seventh
    audit_slack: float = 1.0  # by which a fresh fit may pass a bound, since both have errors of their own

    # The result
    jitters: int = 16  # of each verdict by its evidences' errors, which show to a quarter how far those move a chance
    doubtful_share: float = 0.01  # of the futures. Fewer cannot move a chance by its standard error


THRESHOLDS = Thresholds()

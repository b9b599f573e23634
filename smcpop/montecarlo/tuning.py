"""Every threshold that governs a fit, with its reason.

Work is counted in steps of a bootstrap particle, of which a core takes about a hundred million a second. It is never
timed, so one seed gives one result on a busy machine too.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The variances are those of the logarithm of a likelihood's estimate."""

    # Tempering
    resample_at: float = 0.4  # the effective share of the particles, to which each rise of the power lets them fall
    most_powers: int = 300  # on one path, after which the rest comes in at once
    most_sweeps: int = 24  # of moves at one power
    forgotten: float = 0.35  # the correlation with their starting points at which particles count as renewed
    still_rising: float = 3.5  # standard errors. Particles whose densities rise faster have yet to reach the target
    least_moved: float = 0.02  # a share of the particles for each sweep, below which they are stuck
    least_move_share: float = 0.07  # of the proposals, which every kind of move keeps however badly it does
    few_survivors: float = 0.05  # a share of the particles. If fewer have any likelihood, the filter is strengthened

    # The search
    search_work: float = 1e6  # of one sweep. Costlier targets get fewer particles,
    least_particle_share: float = 0.25  # but at least this share of those that the user asked for,
    particles_per_parameter: int = 30  # and enough for each half of them to show a covariance
    stage_work: float = 6e6  # of the sweeps at one power,
    fewest_sweeps: int = 3  # of which there are at least enough to show whether the particles are stuck
    rows_dimension: int = 12  # parameters, beyond which the route by rows would cost more than all the rest
    climb_work: float = 1.5e7  # for the scan that picks starting points, and as much again for the climbs
    fewest_scanned: int = 2000  # points, however costly. A large panel's other route has seen only some units at first
    finest_scan: int = 4096  # points along one parameter, which resolve a period of three rows in a series of 1,000
    closer_look: int = 8192  # points in all, for the parameters along which a coarse scan shows more than one hill
    most_climbs: int = 32  # each ends on one peak, and the best starts come first
    most_peaks: int = 6  # that are annealed. A posterior with more has them close together, where tempering finds them
    uncovered: float = 4.0  # the log of a peak's importance weight over the evidence, from which the proposal lacks it
    negligible_peak: float = 12.0  # below the log evidence. A climb knows a peak's mass only to several log units
    surprising_row: float = 0.2  # a power. Rows that must come in by less may have misled the approximation
    false_mode: float = 3.0  # times the root of the rows: an approximation that is higher by more has led astray

    # A rough approximation
    costly_search: float = 6e4  # the work of an estimate at which a search takes about twenty seconds
    rough_saving: float = 8.0  # it must be so many times cheaper, so that trying it in vain adds little
    one_mode: float = 2.0  # a Bhattacharyya distance: that of equal normals which are four SDs apart
    draws_per_term: int = 3  # of a quadratic, in a round. Noise of variance 2 then costs a tenth of the effective draws
    most_regressions: int = 8  # rounds, each of which can move by several SDs
    settled: float = 0.5  # the Kullback-Leibler divergence of a round, below which its draws covered its result
    unexplained: float = 0.5  # the variance that a quadratic may leave, apart from the filters' noise
    far: tuple[float, float] = (1.0, 4.0)  # SDs of the prior and the posterior. A parameter off by both was no guide

    # The evidence step
    fewest_draws: int = 1000  # fewer show too little of the weights' tail,
    fewest_costly_draws: int = 500  # but these will do for a rough target, if they show a light one
    pilot_work: float = 5e7  # a pilot has `fewest_draws`, or down to a sixteenth of them to stay within this
    particle_efficiency: float = 0.15  # in independent draws, when a proposal is fitted: particles are related
    good_share: float = 0.25  # effective, apart from the filters' noise, at which a pilot's proposal will do
    most_pilots: int = 5  # a proposal that is still poor then will not get better
    poor_share: float = 0.04  # effective, below which the draws that count are given up and the proposal is mended
    most_mends: int = 2  # a proposal that is still surprised after them has met a posterior that no mixture fits
    worst_share: float = 1 / 12  # draw no more than would reach the target with this effective share
    most_work: float = 1e8  # over target_se squared, which is about ten minutes at a standard error of 0.05
    batch_work: float = 5e8  # between checkpoints
    wanted_size: int = 8000  # effective draws, which the step goes on for, for the posterior's sake,
    spare_work: float = 1.2e8  # while it has done less work than this
    fit_points: int = 4000  # the latest draws that the proposal learns from; more would only slow its fitting
    kept_draws: int = 4000  # that a fit holds, or twice as many where the weighted ones are worth more

    # Many parameters
    most_tempered: int = 50  # parameters, beyond which tempering by moves without gradients is not worth trying
    most_parameters: int = 1000  # a dense proposal's work grows as the square, and its fitting as the cube
    warm_up_chains: tuple[int, int] = (64, 128)  # twice the parameters, and past these limits still a third of them
    first_window: int = 9  # iterations, of which the first third is left out
    most_windows: int = 7  # by which the last keeps 210 iterations
    drift: float = 0.4  # in SDs between the halves of a window: three standard errors of the largest of hundreds
    strayed: float = 8.0  # robust SDs, beyond which a chain is in another mode. A shelf towards an SD of 0 reaches 6
    acceptance: float = 0.8  # above the optimum of 0.65, since the step must suit the posterior's narrow parts too
    skewed: float = 0.25  # a skewness, or the log of a ratio of falls in density, from which a margin is warped
    most_warped: int = 24  # margins. Those that need it are mostly the standard deviations of effects
    scanned_draws: int = 32  # through which a margin is scanned
    most_leapfrogs: int = 32  # in a trajectory. A posterior that needs more is better served by more bridges
    pilot_draws: int = 256  # show the variance of the log weights within a third
    bridged_variance: float = 0.4  # of the log weights. 1 would be a third cheaper, but gives heavier tails
    most_bridges: int = 512  # a draw then takes about a tenth of a second

    # Chains
    warm_up_particles: int = 1000  # as in a default fit, since R-hat cannot show a mode that the search has missed
    burn_in: int = 50  # iterations; the chains start from posterior draws
    chain_block: int = 250  # iterations between checkpoints
    first_look: int = 750  # iterations, before which four chains cannot be worth enough draws
    walk_every: tuple[int, int] = (8, 2)  # iterations, since a walk's filters cannot run in large batches;
    poor_acceptance: float = 0.15  # and more often below this rate, where the mixture fits badly

    # Filters
    moving_variance: float = 0.9  # near 1 is the most efficient for moves (Doucet, Pitt, Deligiannidis and Kohn 2015)
    tolerated_variance: float = 1.4  # below which new filters for all particles would cost more than they save
    weighing_variance: float = 0.6  # 1 would be a tenth cheaper, but gives heavier tails and a less certain error
    noisy_variance: float = 3.0  # above which the weights' own spread understates the error
    failing_variance: float = 12.0  # such a filter is nearly always far too low
    hopeless_variance: float = 16.0  # no affordable number of such filters gives a mean that can be trusted
    pilot_pairs: int = 64  # of filters: enough to know a variance within about a quarter
    few_particles: int = 96  # a filter that needs no more is not worth replacing, which takes a compilation,
    heavy_row: float = 5000.0  # unless a row is more work than this
    many_particles: int = 1024  # a filter that needs more is slow enough for the user to want to know why
    starved: float = 3.0  # effective particles in a row, with fewer of which a filter's variance hides its error
    lucky_share: float = 0.02  # of the posterior. So much on lucky filters would show against the evidence's error
    most_state_values: int = 1_000_000_000  # 8 GB, over all the parameter particles

    # Panels
    first_units: tuple[int, int] = (6, 32)  # in the first batch: enough to show a spread, and more where they are cheap
    growth: int = 3  # from batch to batch, which narrows the posterior by about as much as one power can follow
    panel_variance: float = 0.85  # at which the fewest draws that the evidence takes about reach a panel's target
    unit_variances: tuple[float, float] = (0.03, 0.4)  # between which particles pay better than draws of a unit
    unit_draws: tuple[int, int] = (4, 512)  # for each shared value: two pairs show a variance, and more would take days
    unit_overhead: float = 150.0  # the work in NumPy for each of those draws
    adaptation_rows: int = 64  # shared values: enough to show how a unit follows them, with many draws at each
    adaptation_draws: int = 1024  # for each of a unit's parameters. A proposal fitted to them adds a variance of 0.005
    most_refits: int = 6  # of a unit's proposal in a row; each narrows it by a factor of about ten
    prior_share: float = 0.2  # over the number of units. A proposal's draws from the prior then add 0.05 in variance

    # The history
    long_way: int = 2  # resamplings in one row, over which the posterior may have changed its mode
    worn: float = 0.3  # the fall in the effective size of the correcting filters, at which they start afresh
    rough_history: float = 5.0  # effective draws, with which a row's log evidence may be off by 1

    # The checks
    heavy_tail: float = 0.7  # the Pareto shape above which no practical sample gives a mean (Vehtari et al. 2024)
    steady_tail: float = 0.5  # that above which the weights have no variance, so that no time left can be foreseen
    few_draws: int = 100  # effective ones, which give a mean to a tenth of a standard deviation
    lost_share: float = 0.002  # of the posterior, that may rest on filters that lost paths: a tenth of the usual error
    undefined_share: float = 0.01  # likewise on filters that met NaN, beyond which the fit is refused
    missed_evidence: float = 3.0  # by which a search's log evidence, with an SD of about 0.2, may pass the final one


TUNING = Tuning()

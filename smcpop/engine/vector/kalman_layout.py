"""The tables that the compiled Kalman filter and its Python caller agree on.

A normal distribution of n states is n + 2 rows of n: the mean, the diagonal of D, and the columns of the unit lower
triangle L, where the covariance is L D L'.

The `tables` of integers start with a heading for each of the linear maps below. A map's entries are triples
(target, source, the coefficient's register). A move's are sorted by source, the states before the noises, and the
observations' by target.
"""

# The maps: three moves of the state, and the observations' means.
# A refresh draws the noises inside those means anew.
START, STEP, REFRESH, OBSERVE, MAPS = range(5)

# A heading: the bounds of the instructions for each row and for each step; where the constants' registers are listed
# (for observations, each is followed by the variance's); where each group of entries starts; the number of groups.
EACH_ROW, EACH_STEP, CODE_END, CONSTANTS, GROUPS, GROUP_COUNT, HEADING = range(7)

# A row of the filter's schedule: how often to make the two later moves, the row of the data that it completes (or
# -1), then each observation on its normal scale with the constant of its log density, then what formulas read.
STEPS, REFRESHES, PLACE, VALUES = range(4)

MEAN, VARIANCES, TRIANGLE = range(3)

"""The look-ahead filter: a particle filter twisted by a Gauss-Newton approximation that the declaration yields.

`steps`, `innovations`, `observations` and `scales` derive the formulas, and `sources` writes them as two kernels.
`gauss_newton` and `twisted_filter` are the compiled loops that call those kernels, and `running` runs a batch.
"""

"""Convex models as people write them in CVXPY, for the tests and the benchmarks.

Each takes a seed and `loss`, the power gain of the path: 1 is normalised, and 1e-12 is physical
(noise of -90 dBm, in watts). Channels are scaled by `sqrt(loss)` and noise by `loss`, so the
optimum is the same at every `loss`, but for `surface_phases`, whose optimum is proportional to it.
"""

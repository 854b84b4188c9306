"""Benchmarks: the time to a certified answer, as ratios within one run on one BLAS thread."""

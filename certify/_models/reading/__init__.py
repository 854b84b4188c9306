"""From CVXPY's objects to a graph. Nothing else in the trusted layers imports CVXPY."""

"""The papers' algorithms and the fast defaults, one to a file. Nothing here imports CVXPY."""

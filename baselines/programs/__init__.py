"""The user's own CVXPY model: its translation into a cone program, and the ways to solve that."""

"""From a CVXPY model to a cone program, and back."""

"""The CVXPY twins, one formulation to a file."""

"""The user's own CVXPY model, as a cone program."""

from certify._families.programs.family import ProgramFamily

FAMILIES = (ProgramFamily(),)

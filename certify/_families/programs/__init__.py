"""The user's own CVXPY model.

`values` and `write_back` import CVXPY, and so load only once there is a model.
"""

from certify._families.programs.family import ProgramFamily
from certify._families.programs.model_family import ModelFamily

MODELS, BARE_PROGRAMS = ModelFamily(), ProgramFamily()

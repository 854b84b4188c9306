"""MIMO capacities and power allocations, with certificates that you can check.

The names exported here, and `certify.testing`, are the public interface. Everything else,
including the package `baselines`, may change.
"""

from baselines.problems.base import Problem
from baselines.problems.errors import InputError, NotApplicableError, TooLargeError
from baselines.problems.single_user import SingleUser
from baselines.proposal import Stop
from certify._certificate import Certificate
from certify._check import check
from certify._solution import Solution
from certify._solve import NotCertifiedWarning, methods, solve
from certify.bounds.verdict import Verdict

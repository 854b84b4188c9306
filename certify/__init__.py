"""MIMO capacities and power allocations, with certificates that you can check.

The names exported here, and `certify.testing`, are the public interface. Everything else,
including the package `baselines`, may change.
"""

from baselines.problems.base import Problem
from baselines.problems.errors import (
    InputError,
    NotApplicableError,
    TooLargeError,
    UnattainableError,
)
from baselines.problems.interference import Interference
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from baselines.problems.subchannels import (
    AverageBer,
    ChernoffBer,
    HarmonicSinr,
    MaxMse,
    MinPower,
    ParallelChannels,
    SumMse,
)
from baselines.proposal import Stop
from certify import interference
from certify._certificate import Certificate
from certify._check import check
from certify._compare import compare
from certify._comparison import Comparison
from certify._diagnostics.kkt import KKT
from certify._diagnostics.saddle import Saddle
from certify._duality import bc_to_mac, mac_to_bc, saddle_test
from certify._engines import Filling, waterfill, waterfill_levels
from certify._region import Region, region
from certify._solution import Solution
from certify._solve import NotCertifiedWarning, methods, solve
from certify.bounds.verdict import Verdict

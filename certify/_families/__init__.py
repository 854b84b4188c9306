"""The one table from problem classes to their families."""

from baselines.problems import subchannels as water
from baselines.problems.base import Problem
from baselines.problems.interference import Interference
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from baselines.registry import problem_class
from certify._families.base import Family
from certify._families.broadcast import BroadcastFamily
from certify._families.interference import InterferenceFamily
from certify._families.multiple_access import MultipleAccessFamily
from certify._families.single_user import SingleUserFamily
from certify._families.subchannels import SubchannelFamily
from certify.bounds import mse, subchannels

FAMILIES: dict[type[Problem], Family] = {
    SingleUser: SingleUserFamily(),
    Broadcast: BroadcastFamily(),
    MultipleAccess: MultipleAccessFamily(),
    Interference: InterferenceFamily(),
    water.ParallelChannels: SubchannelFamily(subchannels.Capacity()),
    water.SumMse: SubchannelFamily(mse.SumMse()),
    water.MinPower: SubchannelFamily(mse.LeastPower()),
    water.ChernoffBer: SubchannelFamily(subchannels.Chernoff()),
    water.AverageBer: SubchannelFamily(subchannels.ExactBer()),
    water.MaxMse: SubchannelFamily(mse.MaxMse()),
    water.HarmonicSinr: SubchannelFamily(mse.HarmonicSinr()),
}


def family_of(problem: Problem) -> Family:
    """The family of a problem."""
    return FAMILIES[problem_class(problem)]

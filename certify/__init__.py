"""MIMO capacities and power allocations, with certificates that you can check.

The names in `__all__`, here and in the modules listed there, are the public interface. Everything
else, including `certify.bounds` and the package `baselines`, may change.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from certify._imports.moved import answer_to_old_names
from certify._imports.name_clash import giving_way

__version__ = "0.4.0"

with giving_way():
    from baselines.problems.base import Problem
    from baselines.problems.beams import MaxMinBeams, SumRateBeams, TargetBeams
    from baselines.problems.errors import (
        InputError,
        NotApplicableError,
        TooLargeError,
        UnattainableError,
    )
    from baselines.problems.interference import EnergyEfficiency, Interference
    from baselines.problems.multi_user import Broadcast, MultipleAccess
    from baselines.problems.single_user import SingleUser
    from baselines.problems.sinr import MaxMinSinr, ProductSinr, TargetSinr
    from baselines.problems.subchannels import (
        AverageBer,
        ChernoffBer,
        HarmonicSinr,
        MaxMse,
        MinPower,
        ParallelChannels,
        RateTarget,
        SumMse,
    )
    from baselines.solving.stopping import Stop
    from certify import channels, interference, testing
    from certify._families.mimo.saddle import Saddle
    from certify._files.reading import read_array
    from certify._operations.arrange import arrange
    from certify._operations.check import check
    from certify._operations.compare import compare
    from certify._operations.duality import bc_to_mac, mac_to_bc, saddle_test
    from certify._operations.model import ConvexModel, model
    from certify._operations.region import Region, region
    from certify._operations.solve import NotCertifiedWarning, methods, solve
    from certify._operations.transceiver import Transceiver, transceiver
    from certify._operations.verify import Verification, verify
    from certify._operations.waterfill import Filling, waterfill, waterfill_levels
    from certify._reports.html import report
    from certify._results.certificate import Certificate
    from certify._results.comparison_table import Comparison
    from certify._results.kkt import KKT
    from certify._results.saving import save
    from certify._results.solution import Solution
    from certify._sweep.result import Sweep
    from certify._sweep.run import sweep
    from certify.bounds.verdict import Verdict

    answer_to_old_names()

if TYPE_CHECKING:
    from certify import plots

__all__ = [
    "KKT",
    "AverageBer",
    "Broadcast",
    "Certificate",
    "ChernoffBer",
    "Comparison",
    "ConvexModel",
    "EnergyEfficiency",
    "Filling",
    "HarmonicSinr",
    "InputError",
    "Interference",
    "MaxMinBeams",
    "MaxMinSinr",
    "MaxMse",
    "MinPower",
    "MultipleAccess",
    "NotApplicableError",
    "NotCertifiedWarning",
    "ParallelChannels",
    "Problem",
    "ProductSinr",
    "RateTarget",
    "Region",
    "Saddle",
    "SingleUser",
    "Solution",
    "Stop",
    "SumMse",
    "SumRateBeams",
    "Sweep",
    "TargetBeams",
    "TargetSinr",
    "TooLargeError",
    "Transceiver",
    "UnattainableError",
    "Verdict",
    "Verification",
    "arrange",
    "bc_to_mac",
    "channels",
    "check",
    "compare",
    "interference",
    "mac_to_bc",
    "methods",
    "model",
    "plots",
    "read_array",
    "region",
    "report",
    "saddle_test",
    "save",
    "solve",
    "sweep",
    "testing",
    "transceiver",
    "verify",
    "waterfill",
    "waterfill_levels",
]


def __getattr__(name: str) -> ModuleType:
    """`certify.plots` loads on first use, and Matplotlib with it."""
    if name == "plots":
        return importlib.import_module("certify.plots")
    raise AttributeError(f"module 'certify' has no attribute {name!r}")

"""Answers that are the powers of interfering links."""

from baselines.problems.sinr import MaxMinSinr, ProductSinr, TargetSinr
from certify._families.power_control.efficiency import EfficiencyFamily
from certify._families.power_control.fairness import PowersFamily
from certify._families.power_control.interference import InterferenceFamily
from certify.bounds.power_control import fairness as bounds

FAMILIES = (
    InterferenceFamily(),
    EfficiencyFamily(),
    PowersFamily(TargetSinr, bounds.Targets(), "TARGETS"),
    PowersFamily(MaxMinSinr, bounds.LeastSinr(), "LEAST_SINR"),
    PowersFamily(ProductSinr, bounds.MeanSinr(), "MEAN_SINR"),
)

"""The brackets once more, in ball arithmetic, so that rounding cannot make them false.

The problem's doubles are taken as exact. Floating point only chooses where to evaluate; every
inequality is decided on balls, and the results are rounded outward.

Each module has `attained(problem, point)`, a ball around the objective of a feasible point near
`point`, and `bound(problem, dual)`, for a flat problem of one instance.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from flint import ctx

from baselines.problems.base import count, take
from baselines.problems.interference import Interference
from baselines.problems.mimo import Mimo
from baselines.problems.subchannels import Subchannels
from certify._proofs import interference, mimo, subchannels
from certify._proofs.balls import above, below
from certify.bounds.evidence import Evidence
from certify.bounds.rounding import Enclosure

_MODULES: dict[type, Any] = {Mimo: mimo, Subchannels: subchannels, Interference: interference}
_BITS = 512


def proven(evidence: Evidence) -> Evidence:
    """The same evidence, with a bracket that is proven."""
    problem = evidence.problem
    module = next(module for cls, module in _MODULES.items() if isinstance(problem, cls))
    sign, figures = 1 if problem._maximise else -1, []
    with ctx.workprec(_BITS):
        for i in range(count(problem)):
            own = problem[[i]]
            best, judged = (
                module.attained(own, take(point, i)) for point in (evidence.best, evidence.point)
            )
            bound = module.bound(own, take(evidence.dual, [i]))
            figures.append((below(sign * best), below(sign * judged), above(sign * bound)))
    best, judged, upper = np.array(figures).T
    value = Enclosure(
        np.minimum(evidence.value.low, judged), evidence.value.value, evidence.value.high
    )
    return replace(evidence, value=value, lower=np.maximum(best, judged), upper=upper)

"""The continuous problems that CVXPY tests its solvers on."""

import inspect
from collections.abc import Iterator

import cvxpy as cp

_ARGUMENTS: dict[str, list[tuple[int | str, ...]]] = {
    "socp_3": [(0,), (1,)],
    "sdp_1": [("min",), ("max",)],
}


def problems() -> Iterator[tuple[cp.Problem, float]]:
    """Each with its stated value."""
    from cvxpy.tests import solver_test_helpers as helpers

    for name, make in inspect.getmembers(helpers, inspect.isfunction):
        if make.__module__ == helpers.__name__ and not name.startswith("mi_"):
            for arguments in _ARGUMENTS.get(name, [()]):
                case = make(*arguments)
                yield case.prob, float(case.expect_val)

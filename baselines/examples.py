"""The papers' examples, which `certify compare` runs when it is given no file."""

from baselines.problems.base import Problem
from baselines.problems.single_user import SingleUser


def single_user() -> SingleUser:
    """Section VI of Pham, Farrell and Tran's single-user paper."""
    channel = [
        [-0.7936 - 0.3270j, -0.6795 + 0.8721j, -0.1916 - 1.0373j],
        [0.2165 - 0.2898j, -0.4623 + 0.4316j, -0.6364 - 1.1496j],
        [-0.8290 - 0.3561j, -0.8693 + 0.0418j, -0.2020 - 1.3893j],
    ]
    return SingleUser(channel, antenna_power=[0.1, 0.45, 0.45])


def all_examples() -> dict[str, Problem]:
    """Every example, by its title."""
    return {"Pham, Farrell and Tran: one user, per-antenna budgets": single_user()}

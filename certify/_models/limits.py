"""The sizes beyond which a model is refused, unless the user allows it."""

from baselines.problems.errors import TooLargeError

MOST_UNKNOWNS, MOST_ROWS, MOST_COEFFICIENTS = 20_000, 100_000, 30_000_000
"""A semidefinite cone counts for the square of its rows, since solver and bound hold that many."""


def require_room(cause: str, unknowns: int = 0, rows: int = 0, coefficients: int = 0) -> None:
    """Refuse a cone program that has at least this many of each, once it has `cause` in it."""
    for count, most, what in (
        (unknowns, MOST_UNKNOWNS, "real unknowns"),
        (rows, MOST_ROWS, "rows"),
        (coefficients, MOST_COEFFICIENTS, "coefficients"),
    ):
        if count > most:
            raise TooLargeError(
                f"With {cause}, the model's cone program has at least {count:,} {what}, and the "
                f"limit is {most:,}. Pass allow_large=True to try anyway."
            )

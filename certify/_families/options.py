"""The command-line options that several families share."""

from certify._families.base import Option

SHARED = {
    "power": Option("The total budget: 10, 10dB, 46dBm, 2W or 200mW."),
    "noise": Option(
        "The noise variance, in the units of the budgets. Power control needs it; elsewhere it is "
        "1 by default."
    ),
    "weights": Option("Each user's weight."),
    "limit_matrix": Option(
        "The coefficients A of further linear constraints: a file or FILE:VAR. For "
        "interference, a list also gives one constraint.",
        vector=False,
        axes=(("limit",), ("link", "user", "transmitter", "tx")),
    ),
    "limit_bounds": Option("The bounds b of the further linear constraints."),
}
TARGETS = Option("The SINR that each link or user needs: 10, 10dB, a list or a file.")
MIN_POWER = Option("The least power of each link or subchannel.")
COSTS = Option("What a unit of each link's or subchannel's power consumes.")

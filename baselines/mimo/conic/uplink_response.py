"""A downlink through its dual uplink: the uplink's best response in the minimax program.

A total budget fixes the dual noise, and this one program then gives the capacity.
"""

from dataclasses import replace

import numpy as np

from baselines.mimo.conic.lifting import lift
from baselines.mimo.conic.log_det_uplink import Users, uplink_model
from baselines.mimo.dual_noise import is_definite, join_prices, price, split_prices
from baselines.mimo.duality import to_downlink
from baselines.mimo.reduction import Reduction, reductions
from baselines.mimo.standard_form import dual_uplink
from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError, NotApplicableError
from baselines.problems.multi_user import Broadcast
from baselines.solving.conic.model import Answer, Model


def dual_uplink_model(problem: Broadcast, precondition: bool, fill: bool = False) -> Model:
    """The uplink over the channels `H_k'`, whose users share the downlink's total budget."""
    place = next(reductions(problem, keep_idle=not precondition))
    if not (place.empty or place.form.total_alone):
        raise NotApplicableError(
            "Under per-antenna budgets or limits, no single convex program is known for a "
            "Broadcast. The nearest are the two sides of its minimax program: "
            "form='uplink-response' with noise=, and form='noise-response' with uplink=."
        )
    prices, cost = np.ones(place.antennas.shape), place.form.budgets.total
    return lift(problem, place, lambda: _respond(problem, place, prices, cost, precondition, fill))


def model(problem: Broadcast, precondition: bool, noise: tuple[Arrays, Array]) -> Model:
    """Maximise `f(Q, S)` over the uplink, for a noise that is given as a dual and its cost."""
    dual, cost = noise
    place = next(reductions(problem, dual, keep_idle=not precondition))

    def build() -> Model:
        form = place.form
        assert form.start_prices is not None
        prices = join_prices(form, form.start_prices, form.start_limits)
        return _respond(problem, place, prices, cost, precondition, False)

    return lift(problem, place, build)


def _respond(
    problem: Broadcast, place: Reduction, prices: Array, cost: Array, precondition: bool, fill: bool
) -> Model:
    form = place.form
    if not is_definite(form, prices):
        raise InputError("noise must be positive definite on the antennas that have a budget.")
    priced = price(form, prices)
    whole = (
        form.channel / np.sqrt(prices[:, : form.channel.shape[4]])
        if priced.root is None
        else form.channel @ priced.root[:, :, None]
    )
    users = Users(place.users[0], problem.antennas, cost, tones=problem.tones)
    uplink = uplink_model(dual_uplink(whole, form.weights, cost), precondition, fill, users)

    def read() -> Answer:
        answer = uplink.read()
        factor, level = answer.point["factor"], answer.dual["prices"].max()
        if form.total_alone and (prices == prices.max()).all():
            beams = priced.basis[:, :, None] @ to_downlink(priced.channel, factor)
        else:  # only at the best noise would they meet the budgets as they are
            beams, _ = priced.downlink(factor)
        dual = split_prices(form, prices * level) | {"uplink": factor * np.sqrt(max(level, 0))}
        return Answer({"factor": beams}, dual)

    return replace(uplink, read=read, variables={"uplink": uplink.variables.get("covariances")})

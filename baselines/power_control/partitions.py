"""From shares and trees to what a search of power control proposes."""

import numpy as np

from baselines.power_control.standard_form import Network
from baselines.problems.base import Array
from baselines.problems.partition import STEPS, BoxTree
from baselines.solving.batch_search import Found
from baselines.solving.tree_search import box_tree, node_table


def found(networks: Network, shares: Array, trees: list[BoxTree]) -> Found:
    """The answers for a batch of networks. `shares` has the instances on its first axis."""
    shares = shares.reshape(networks.signal.shape)
    return Found(
        {"powers": shares * networks.caps[:, None]},
        {"partition": np.fromiter(trees, object, len(trees))},
        networks.rates(shares).sum(axis=1),
    )


def unsearched(networks: Network) -> Found:
    """Full power within the budgets, and the whole box as one leaf."""
    loads = networks.rows.sum(axis=2).max(axis=1, initial=1) * networks.signal.shape[1]
    shares = np.broadcast_to(1 / loads[:, None, None], networks.signal.shape)
    return found(networks, shares, [stump(networks[0], shares[0])] * len(loads))


def stump(network: Network, shares: Array) -> BoxTree:
    """The whole box of one network as a leaf, with its tangent plane at these shares."""
    rows, multipliers = len(network.rows), np.zeros(0)
    if len(shares) > 1 and network.leak is None:  # a leaf for each tone, with multipliers of 0
        rows, multipliers = 0, np.zeros(rows)
    else:
        shares = shares.reshape(1, -1)
    nodes = node_table(len(shares), shares.shape[1], rows)
    nodes["tangent"] = np.rint(np.clip(shares, 0, 1) * STEPS)
    return box_tree(nodes, prices=multipliers)

"""Grows and thins the bank, as a multiple-hypothesis tracker does.

The likeliest hypotheses each get a child for every transition, with the transition's odds against
it. Of hypotheses that have become alike, only the likeliest is kept. A child that gains nothing on
its parent is thus replaced by a fresh one, and each transition runs Page's CUSUM test.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable

import numpy as np

from kalman_estimator.filters.arrays import Array, Mask
from kalman_estimator.filters.bank import ESTABLISHED, Bank, Transition
from kalman_estimator.filters.blocks import Layout, wrapped
from kalman_estimator.models.model import YAW, X, Y

MOST_HYPOTHESES, MOST_PARENTS = 48, 6
PARENT_ODDS = 3.0  # the most by which a parent may trail the leader, in log-likelihood
PRUNING_MARGIN = 10.0  # the most by which any established hypothesis may
MARGIN_DECAY = 0.3  # by how much a margin shrinks in each round
YOUTH, OLD = 20.0, 15.0  # s, and multiples of that
PROVEN = 0.8  # the probability at which a trial ends


def origin_of(name: str) -> int:
    return zlib.crc32(name.encode()) | 1


def parents_of(bank: Bank) -> Bank:
    """The likeliest hypothesis of each pose that is in the running."""
    order = np.argsort(-bank.log_weight.round(6), kind="stable")
    parents = bank[order[bank.log_weight[order] > bank.log_weight.max() - PARENT_ODDS]]
    if len(parents) == 1:
        return parents
    return parents[np.flatnonzero(~np.tril(same_pose(parents), -1).any(axis=1))[:MOST_PARENTS]]


def unnoticed(age: Array | float) -> Array:
    """The probability that a mistake has not shown in so many seconds."""
    return np.asarray(np.minimum(1 + age / YOUTH, OLD) ** -2.0)


def branch(bank: Bank, transitions: Iterable[Transition], age: float) -> Bank:
    """What would have shown by the `age` of the filter, in s of driving, becomes less likely."""
    banks, hidden = [bank], float(unnoticed(age))
    for name, odds, children, static, margin in transitions:
        odds *= hidden if static else 1
        if odds and len(children):
            children.log_weight += math.log(odds)
            children.prune_margin[:] = margin + bank.log_weight.max() - children.log_weight.max()
            children.origin[:] = origin_of(name)
            banks.append(children)
    return Bank.joined(banks)


def reduce(layout: Layout, bank: Bank) -> Bank:
    """Drops the hopeless and the redundant, whose weight nobody inherits. The leader is first."""
    bank.log_weight -= bank.log_weight.max()
    order = np.argsort(-bank.log_weight.round(6), kind="stable")
    bank.prune_margin -= MARGIN_DECAY
    established = bank.origin == ESTABLISHED
    alive = bank.log_weight >= -np.where(
        established, PRUNING_MARGIN, np.maximum(bank.prune_margin, PARENT_ODDS)
    )
    order = order[alive[order]]
    bank, established = bank[order], established[order]
    on, resolutions = bank.modes > 0, [resolution for _, resolution in layout.levels]
    same_model = (on[:, None] == on).all(axis=2)
    same_model &= (np.abs(bank.levels[:, None] - bank.levels) < resolutions).all(axis=2)
    alike = same_pose(bank) & (bank.origin[:, None] == bank.origin) & (same_model | ~established)
    kept = np.flatnonzero(~np.tril(alike, -1).any(axis=1))
    # Half the margin is forgiven, or no unlikely transition would ever get its trial.
    rank = (bank.log_weight + bank.prune_margin.clip(0) / 2)[kept].round(6)
    rank[0] = math.inf
    return bank[np.sort(kept[np.argsort(-rank, kind="stable")[:MOST_HYPOTHESES]])]


def establish(bank: Bank) -> int:
    """Ends the trial of the leader's transition if it has won, and returns its origin."""
    origin = int(bank.origin[bank.leader()])
    if origin == ESTABLISHED or bank.weights()[same := bank.origin == origin].sum() < PROVEN:
        return ESTABLISHED
    bank.origin[same], bank.prune_margin[same] = ESTABLISHED, 0.0
    return origin


def same_pose(bank: Bank) -> Mask:
    """For each pair, whether they lie within about one σ of each other."""
    x, variances = bank.x, bank.variances
    place, spread = x[:, X] + 1j * x[:, Y], variances[:, X] + variances[:, Y]
    near = np.square(np.abs(place[:, None] - place)) <= spread[:, None] + spread
    turn = wrapped(x[:, YAW, None] - x[:, YAW])
    return np.asarray(near & (np.square(turn) <= variances[:, YAW, None] + variances[:, YAW]))

"""Follows the hypothesis that wins back through its ancestors, with a Rauch-Tung-Striebel smoother.

Who wins is known only at the end, and the whole bank is too large to keep for every step. So a
first pass keeps only who descends from whom, and a checkpoint for each piece. The pieces are then
run again from last to first, keeping only the winner's ancestor.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np

from kalman_estimator.estimator.state import State
from kalman_estimator.estimator.summary import summarise
from kalman_estimator.filters.arrays import Indices
from kalman_estimator.filters.smoother import smooth_clone
from kalman_estimator.models.model import X
from kalman_estimator.offline.replay.spool import Spool
from kalman_estimator.offline.results.tables import Table
from kalman_estimator.offline.smoothing.kinematics import Kinematics
from kalman_estimator.offline.smoothing.nodes import node_type, nodes_of
from kalman_estimator.offline.smoothing.rerun import Rerun

PIECE_BYTES = 64_000_000  # of the ancestors' covariances in one piece
FORGOTTEN = 1e-3  # a gain below which a position owes nothing to the one before

Progress = Callable[[float], None]  # is told each further share of the work that is done
Piece = tuple[bytes, list[Indices]]  # a checkpoint, and the parents of each step's hypotheses


def smoothed_nodes(run: Rerun, kinematics: Kinematics, progress: Progress) -> Table:
    """Those of each step since the robot was located, in order of time."""
    pieces = first_pass(run, progress)
    setup, size, last = run.setup, run.size, run.state
    clock, winner = summarise(setup, last, 0.0).clock, last.bank.leader()
    x, P = last.bank.x[winner, :size], last.bank.P[winner, :size, :size]
    layout = node_type(kinematics)
    nodes, until = Spool(layout), last.time
    for state in ancestors(run, pieces, winner, progress):
        if not state.located:
            break
        bank = state.bank
        earlier_x, earlier_P, gain = smooth_clone(bank.x[0], bank.P[0], x, P)
        bank.x[0, :size], bank.P[0, :size, :size] = x, P
        placed = state.time in (state.located_at, state.relocated_at)
        relocated = placed and abs(gain[X, X]) < FORGOTTEN
        summary = summarise(setup, state, 0.0, clock)
        nodes.add(np.array(nodes_of(setup, summary, until, relocated), layout))
        x, P, until = earlier_x, earlier_P, state.time
    return nodes.table()[::-1]


def first_pass(run: Rerun, progress: Progress) -> Iterator[Piece]:
    """Runs to the end. Returns the pieces, last first."""
    length = max(PIECE_BYTES // run.state.bank.P[0].nbytes, 1)
    spool, edges = Spool(np.dtype(np.uint8)), [0]
    while True:
        checkpoint = run.save()
        parents = [state.bank.lineage for state in steps_of(run, length, progress)]
        if not parents:
            break
        spool.add(np.frombuffer(pickle.dumps((checkpoint, parents)), np.uint8))
        edges.append(spool.length)
    data = spool.table()
    return (pickle.loads(data[start:end].data) for end, start in pairwise(reversed(edges)))


def ancestors(
    run: Rerun, pieces: Iterator[Piece], winner: int, progress: Progress
) -> Iterator[State]:
    """The state after each step, last first, with only the winner's ancestor in its bank."""
    for checkpoint, parents in pieces:
        line = []
        for each in reversed(parents):
            line.append(winner)
            winner = int(each[winner])
        run.restore(checkpoint)
        states = []
        for state in steps_of(run, len(parents), progress):
            states.append(state.fork())
            states[-1].bank = state.bank[[line.pop()]]
        while states:
            yield states.pop()


def steps_of(run: Rerun, count: int, progress: Progress) -> Iterator[State]:
    """The next so many. Each pass is half of the work."""
    time = max(run.state.time, run.start)
    for state in islice(run.steps(), count):
        progress((state.time - time) / (2 * (run.end - run.start) or 1))
        time = state.time
        yield state

"""Each position's proof and creep, on a scanner that reads what the test says."""

import numpy as np
import pytest

from rig.safety.scanners import Scanners
from rig.store.ledger import NO_CURRENT, PROVEN, UNPROVEN
from rig.watching.proof_watch import ProofWatch
from tests.rig.watching.test_leakage_watch import Board


def proving(*currents_a):
    board = Board()
    session = board.session
    session.state.fine_noise_a, session.state.zero_readings = 2e-9, 12
    proof = ProofWatch(session, Scanners([board], 6, session.clock), board.watch, bool)

    def look(*now_a):
        board.currents_a[:] = now_a
        proof.restart(everything=True)
        proof.notice(board.currents_a, steady=True)
        while proof.looks:
            proof.step()

    look(*currents_a)
    return session, proof, look


def test_a_position_that_once_leaked_is_dead_without_current_though_its_neighbour_is_only_tight():
    session, _, look = proving(5e-9, 2e-8, 3e-8, 5e-8, 2e-7, 1e-6)
    assert session.ledger.proof.tolist() == [UNPROVEN] + [PROVEN] * 5
    look(5e-9, 2e-8, 3e-8, 5e-8, 2e-7, 0.0)
    assert session.ledger.proof.tolist() == [UNPROVEN] + [PROVEN] * 4 + [NO_CURRENT]


def test_a_first_leakage_over_the_limit_is_not_taken_for_the_usual():
    session, *_ = proving(0.009, *[1e-4] * 5)
    assert session.ledger.usual_a[:2] == pytest.approx([0.002, 1e-4])


@pytest.mark.parametrize(
    ("lot", "own", "noted"), [(1.0, 3.1, True), (1.0, 2.9, False), (4.0, 11.0, False), (0.5, 2.9, False)]
)
def test_creep_is_a_threefold_rise_beyond_the_lots_own(lot, own, noted):
    session, proof, _ = proving(*[1e-4] * 6)
    session.ledger.usual_a *= np.array([own] + [lot] * 5)
    proof.look_at_faint()
    assert [kind for kind, *_ in session.journal.events].count("creep") == noted

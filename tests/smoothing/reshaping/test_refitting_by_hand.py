"""A context with one n-gram, worked on paper."""

from math import log

import numpy as np
import pytest

from smoothing.reshaping import refitting
from smoothing.reshaping.flow import Flow, Tree, Weights

UNIT = 1e9  # large enough that cutting to whole numbers does not show


def singles(*values):
    return np.array(values, np.float32) * UNIT


@pytest.fixture
def case():
    """The words x and y have p = 1/4 and 3/4. The context h lists x, with n = 2 and m = 4.

    So p(x|h) = (2 + 4/4)/6 = 1/2, and p(y|h) = 1/2. After h, the text has x 9 times and y 3 times.
    """
    tree = Tree(*(np.array(ids, np.uint32) for ids in ([0, 2, 3], [0, 0], [0, 0, 0])))
    return tree, Flow(singles(0, 3, 9), singles(0, 3)), Weights(singles(1, 3, 2), singles(0, 4))


def test_an_em_step_and_the_loss(case):
    tree, flow, weights = case
    fit = refitting.fitted(tree, weights, np.array([0.25, 0.75]), 4 * UNIT)
    assert fit.probability[2] == pytest.approx(0.5)
    passed, loss = np.zeros(3, np.int64), np.full(3, np.inf, np.float32)
    refitting.em_step(tree, flow, weights, fit, passed, np.zeros(3, bool), loss)
    # The n-gram keeps 2/3 of its 9 tokens. The other 3 back off, as do the 3 of y.
    assert (weights.own[2], passed[0], weights.backoff[1]) == pytest.approx(singles(6, 3, 6))
    # Without it, x falls from 1/2 to 1/4, and y rises from 1/2 to 3/4.
    lost = 9 * log(2) - 3 * log(1.5)
    # Then the unigrams have the weights 3 and 3, which suit those weights better than 1 and 3 do.
    regained = 3 * log(0.5 / 0.25) + 3 * log(0.5 / 0.75)
    assert loss[2] / UNIT == pytest.approx(lost - regained)


def test_a_dropped_ngram_hands_down_its_tokens_and_its_weight(case):
    tree, flow, weights = case
    is_dropped, given = np.array([False, False, True]), refitting.Dropped(*np.zeros((2, 3), int))
    refitting.hand_down(tree, is_dropped, flow, weights, given, 0.0)
    assert (given.emit[0], given.own[0]) == pytest.approx(singles(9, 2))
    assert (flow.escape[1], weights.backoff[1]) == pytest.approx(singles(12, 6))
    kept = refitting.without(tree, is_dropped, keeps_root=True)
    assert (kept.ngrams.tolist(), kept.contexts.tolist()) == ([0, 1], [0])


def test_a_doubted_ngram_costs_less_and_leaves_more_to_its_context_alone(case):
    """Its weight is just the rare one, so the doubt is a half."""
    tree, flow, weights = case
    assert refitting.doubted(singles(16), singles(2), 2 * UNIT) == pytest.approx(singles(1))
    is_dropped, given = np.array([False, False, True]), refitting.Dropped(*np.zeros((2, 3), int))
    refitting.hand_down(tree, is_dropped, flow, weights, given, 2 * UNIT)
    assert (given.emit[0], given.own[0]) == pytest.approx(singles(9, 2))
    assert (flow.escape[1], weights.backoff[1]) == pytest.approx(singles(13.5, 7.5))

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import tallygram
from smoothing.methods.enhanced_katz import adjust, basic_discounts
from smoothing.statistics.tables import tabulate

import reference


def slow_enhanced_katz(sentences, order, bins, unigram):
    """p(·|h) of any h, straight from the definition."""
    table = reference.followers(reference.ngrams(sentences, order))
    total = {h: sum(seen.values()) for h, seen in table.items()}

    def ngram_class(h, w):
        r, elsewhere = table[h][w], table[h[1:]][w] - table[h][w]
        e = (total[h] - r + 1) * (elsewhere + Fraction(1, 10)) / (total[h[1:]] - total[h] + 1)
        j = math.floor(bins * math.log10(e)) + 1
        while Fraction(10) ** j > e**bins:
            j -= 1
        return len(h), j, elsewhere == 0, total[h] == r

    def context_cell(h):
        return len(h), total[h[1:]] == total[h], total[h], list(table[h].values()).count(1)

    cells = Counter((ngram_class(h, w), r) for h in table if h for w, r in table[h].items())
    sizes = Counter((len(h), r) for h in table for r in table[h].values())
    contexts = Counter(context_cell(h) for h in table if h)

    def discount(n, r):
        turing = r - (r + 1) * sizes[n, r + 1] / sizes[n, r] if sizes[n, r] else 0
        return turing if 0 < turing < min(r, 2) else discount(n, r - 1)

    def adjusted(h, w):
        r, kind = table[h][w], ngram_class(h, w)
        if r >= 8:
            return r - discount(len(h), 7)
        basic = r - discount(len(h), r)
        return ((r + 1) * cells[kind, r + 1] + 30 * basic) / (cells[kind, r] + 30)

    def unseen(h):
        length, kind, c, n = cell = context_cell(h)
        if c >= 10:
            return n + 0.5
        same = [(key[2], key[3], m) for key, m in contexts.items() if key[0] == length]
        turing = sum(m * once for tokens, once, m in same if tokens == c + 1)
        plain = sum(m * (once + 0.5) for tokens, once, m in same if tokens == c)
        basic = (n + 0.5) * (turing + 1) / (plain + 1)
        return ((n + 1) * contexts[length, kind, c + 1, n + 1] + 30 * basic) / (contexts[cell] + 30)

    def distribution(h):
        if not h:
            return unigram
        if h not in table:
            return distribution(h[1:])
        kept = {w: adjusted(h, w) for w in table[h]}
        return reference.backed_off(kept, unseen(h), distribution(h[1:]))

    return distribution


def test_adjusted_counts_worked_on_paper():
    # In all, N_1 = 200 and N_2 = 40, so the basic r* of r = 1 is 0.4.
    ngrams = tabulate([-4, -4, 0, 0], [1, 2, 1, 2], [130, 10, 70, 30])
    # 70 contexts have one token. Of those with two, 20 saw two words and 10 saw one word twice.
    contexts = tabulate([2, 4, 4], [1, 2, 0], [70, 20, 10])
    learnt = adjust(ngrams, contexts)
    assert learnt.adjusted[[0, 4], 0] == pytest.approx([(20 + 12) / 160, (60 + 12) / 100])
    basic = 1.5 * (40 + 1) / (70 * 1.5 + 1)
    released = learnt.released(np.array([2, 20]), np.array([1, 3]))
    assert released == pytest.approx([(2 * 20 + 30 * basic) / (70 + 30), 3.5])


def test_an_unsound_discount_is_replaced_by_the_one_before():
    discounts = basic_discounts(np.array([100.0, 20, 8, 9, 1, 0]))
    assert discounts == pytest.approx([0.6, 0.8, 0.8, 0.8, 0.8])
    assert basic_discounts(np.array([10.0, 5, 1])) is None
    assert basic_discounts(np.array([10.0, 0, 1])) is None


def test_a_repetitive_text_loses_half_a_token_from_each_count():
    with pytest.warns(tallygram.DataWarning, match="order 2 cannot support Turing's"):
        model = tallygram.train(sentences=["a b", "a c"] * 3, order=2, method="enhanced-katz")
    assert model.probability("b", "a") == pytest.approx(2.5 / 6)


@pytest.mark.parametrize("bins", [1, 3])
def test_it_agrees_with_the_slow_reference(statistics, lines, bins):
    model = statistics.fit(f"enhanced-katz:bins={bins}", order=4)
    unigram = statistics.fit("katz", order=1).distribution()
    sentences = [line.split(" ") for line in lines]
    slow = slow_enhanced_katz(sentences, 4, bins, dict(zip(model.vocabulary, unigram, strict=True)))
    for words in sentences[:12]:
        for end in range(len(words) + 2):
            expected = slow(context := ("<s>", *words)[:end][-3:])
            ours = model.distribution(list(context))
            np.testing.assert_allclose(ours, [expected[w] for w in model.vocabulary], rtol=1e-4)


def test_it_beats_katz_on_new_text(lines):
    statistics = tallygram.count(sentences=lines[:1200], order=3)
    ours, katz = (
        statistics.fit(method).evaluate(sentences=lines[1200:]).perplexity_without_oov
        for method in ("enhanced-katz", "katz")
    )
    assert ours < katz


@pytest.mark.slow
def test_the_report_has_a_chart_for_each_order(lines, tmp_path):
    tallygram.compare(sentences=lines, order=3, methods=["enhanced-katz"], output=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(f"Adjusted counts of order {order}" in page for order in (2, 3))


@pytest.mark.slow
@pytest.mark.parametrize(("order", "most"), [(3, 278), (5, 283)])
def test_wikitext(wikitext, data, order, most):
    result = wikitext.fit("enhanced-katz", order=order).evaluate(data("wikitext-2", "test"))
    assert result.perplexity_without_oov < most

"""Slow, obvious versions of the counts and the estimators, straight from their definitions."""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar


def ngrams(sentences, order):
    """Every n-gram up to `order` that ends in a predicted token, with its count."""
    counts = Counter()
    for sentence in sentences:
        tokens = ("<s>", *sentence, "</s>")
        for end in range(2, len(tokens) + 1):
            counts.update(tokens[start:end] for start in range(max(0, end - order), end))
    return counts


def adjusted(counts, order):
    before = Counter(gram[1:] for gram in counts)
    return {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in counts.items()}


def followers(counts):
    table = defaultdict(dict)
    for gram, count in counts.items():
        table[gram[:-1]][gram[-1]] = count
    return dict(table)


def kneser_ney(sentences, order):
    counts = adjusted(ngrams(sentences, order), order)
    table = followers(counts)
    size = len({*table[()], "<unk>"})

    def discounts(n):
        t = Counter(count for gram, count in counts.items() if len(gram) == n)
        if t[1] and t[2] and t[3]:
            y = t[1] / (t[1] + 2 * t[2])
            d = [k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3)]
            if all(0 < d[k - 1] <= k for k in (1, 2, 3)):
                return [0, *d]
        return [0, 0.5, 1, 1.5]

    by_order = {n: discounts(n) for n in range(1, order + 1)}

    def probability(word, context):
        lower = probability(word, context[1:]) if context else 1 / size
        if context not in table:
            return lower
        seen, d = table[context], by_order[len(context) + 1]
        count, freed = seen.get(word, 0), sum(d[min(a, 3)] for a in seen.values())
        return (count - d[min(count, 3)] + freed * lower) / sum(seen.values())

    return probability


def deleted_lambdas(sentences, order, blocks):
    """{order: {octave of the context's count: λ}}, each maximizing the held-out likelihood."""
    everything = ngrams(sentences, order)
    held = [ngrams(sentences[b::blocks], order) for b in range(blocks)]
    rests = [followers(everything - block) for block in held]
    totals = [{h: sum(seen.values()) for h, seen in rest.items()} for rest in rests]
    lambdas = {}

    def frequency(b, gram):
        return rests[b][gram[:-1]].get(gram[-1], 0) / totals[b][gram[:-1]]

    def probability(b, gram):
        if len(gram) == 1:
            return frequency(b, gram)
        if gram[:-1] not in rests[b]:
            return probability(b, gram[1:])
        weight = lambdas[len(gram)][totals[b][gram[:-1]].bit_length() - 1]
        return weight * probability(b, gram[1:]) + (1 - weight) * frequency(b, gram)

    def best(count, own, lower):
        def loss(x):
            return -count @ np.log(x * lower + (1 - x) * own)

        return minimize_scalar(loss, bounds=(1e-6, 1), options={"xatol": 1e-9}).x

    for n in range(2, order + 1):
        tokens = defaultdict(list)
        for b, block in enumerate(held):
            for gram, count in block.items():
                if len(gram) == n and gram[:-1] in rests[b] and gram[-1] in rests[b][()]:
                    bucket = totals[b][gram[:-1]].bit_length() - 1
                    tokens[bucket].append((count, frequency(b, gram), probability(b, gram[1:])))
        lambdas[n] = {bucket: best(*np.array(rows).T) for bucket, rows in tokens.items()}
    return lambdas


def jii_bin(context_count, word_count, tokens, per_decade=3):
    power, j = Fraction(context_count * word_count, tokens) ** per_decade, -20 * per_decade
    while Fraction(10) ** (j + 1) <= power:
        j += 1
    return j


def recursive(sentences, order, formula):
    """p(·|h) of any h, from formula(the counts after h, p(·|h′), the order)."""
    table = followers(ngrams(sentences, order))
    vocabulary = {*table[()], "<unk>"}

    @cache
    def distribution(context):
        lower = (
            distribution(context[1:]) if context else dict.fromkeys(vocabulary, 1 / len(vocabulary))
        )
        return (
            formula(Counter(table[context]), lower, len(context) + 1) if context in table else lower
        )

    return distribution


def backed_off(kept, released, lower):
    """What is released goes to the words not kept."""
    total, unseen = sum(kept.values()) + released, sum(p for w, p in lower.items() if w not in kept)
    return {
        w: kept[w] / total if w in kept else released / total * p / unseen for w, p in lower.items()
    }


def mackay_alpha(sentences):
    """MacKay and Peto's equations 32 to 35, by their re-estimation."""
    table = {h: seen for h, seen in followers(ngrams(sentences, 2)).items() if h}
    totals, by_word = np.array([sum(seen.values()) for seen in table.values()]), defaultdict(list)
    for seen in table.values():
        for word, count in seen.items():
            by_word[word].append(count)
    v, g, h = (
        np.array([sum(term(f) for f in counts) for counts in by_word.values()])
        for term in (
            lambda f: 1,
            lambda f: sum(1 / k for k in range(1, f)),
            lambda f: sum(k**-2 for k in range(1, f)),
        )
    )
    alpha = 10
    for _ in range(500):
        k = np.log((totals + alpha) / alpha).sum() + (totals / (alpha * (totals + alpha))).sum() / 2
        alpha = (2 * v / (k - g + np.sqrt((k - g) ** 2 + 4 * h * v))).sum()
    return alpha

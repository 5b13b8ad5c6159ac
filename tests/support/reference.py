"""Slow, obvious versions of the counts and the estimators, straight from their definitions."""

from collections import Counter, defaultdict
from fractions import Fraction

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


def jii_bin(context_count, word_count, tokens):
    cube, j = Fraction(context_count * word_count, tokens) ** 3, -60
    while Fraction(10) ** (j + 1) <= cube:
        j += 1
    return j

"""Finding types of context by expectation maximization, on all the bigrams at once.

Type c has a measure u = α·m. With ψ the digamma function, a context j draws word i from its
type's measure u_i·(ψ(F_ij + u_i) − ψ(u_i)) times, and t_i sums these *draws*, weighted by P(c|j):

    m_i = (t_i + s·m⁰_i)/(Σt + s),    α = Σt / Σ_j P(c|j)·(ψ(F_j + α) − ψ(α))

m⁰ is the mean of `dirichlet`, and s pulls each type toward it. A context is always judged by the m
that the other contexts give, or it would stay in whichever type it began in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smoothing.estimators.evidence import MAX_ALPHA, MIN_ALPHA, reciprocal_sums
from smoothing.numerics.arrays import Counts, Floats, Ids, Singles
from smoothing.numerics.kernel import kernel
from smoothing.statistics.ngrams import Partition

SHRINKAGE = 0.3  # s, for each word that was seen
NEGLIGIBLE = 1e-5  # a smaller P(c|j) is taken for 0, which saves most of the work
_FACTORS = 16  # a product of twice as many factors u + k still fits in a double


class Bigrams(NamedTuple):
    """The bigrams, sorted by context."""

    context: Ids  # the word j of each context
    followers: Counts  # how many of the bigrams it has
    word: Ids
    counts: Floats

    @classmethod
    def of(cls, partition: Partition) -> "Bigrams":
        level = partition.level(2)
        sizes = np.diff(level.followers).astype(np.int64)
        return cls(level.context_word, sizes, level.word, level.count.astype(np.float64))

    @classmethod
    def joined(cls, parts: Sequence["Bigrams"]) -> "Bigrams":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Mixture(NamedTuple):
    """The state of the search, which `step` changes in place."""

    membership: Singles  # P(c|j), as (word ids, types); 0 for a word that is no context
    measure: Singles  # u, as (word ids, types); 0 for a word never seen
    alpha: Floats
    pull: Floats  # s·m⁰ by word id

    def shares(self) -> Floats:
        """Return each type's share of the contexts."""
        contexts: Floats = self.membership.sum(axis=0, dtype=np.float64)
        return contexts / float(contexts.sum())


class _Sums(NamedTuple):
    """Sums over the contexts, weighted by P(c|j)."""

    draws: Floats  # t + s·m⁰, as (word ids, types)
    total: Floats  # Σt + s
    contexts: Floats  # of 1
    slope: Floats  # of ψ(F_j + α) − ψ(α)


def random_start(
    bigrams: Bigrams, measure: Floats, types: int, random: np.random.Generator
) -> Mixture:
    """Deal the contexts out among the types, each of which has the `measure` of `dirichlet`."""
    membership = np.zeros((len(measure), types), np.float32)
    dealt = random.permutation(len(bigrams.context)) % types
    membership[bigrams.context, dealt] = 1
    alpha = measure.sum()
    measures = np.repeat(measure.astype(np.float32)[:, None], types, axis=1)
    pull = SHRINKAGE * np.count_nonzero(measure) * measure / alpha
    return Mixture(membership, measures, np.full(types, alpha), pull)


def step(bigrams: Bigrams, mixture: Mixture) -> float:
    """Find each context's P(c|j) in turn, and then each type's u.

    Return the sum of the contexts' ln evidence, each under the types that the others make.
    """
    types = len(mixture.alpha)
    draws = np.repeat(mixture.pull[:, None], types, axis=1)
    sums = _Sums(draws, np.full(types, mixture.pull.sum()), *np.zeros((2, types)))
    evidence = _sweep(bigrams, mixture, sums, np.empty((3, types)))
    used = sums.slope > 0  # a type that has lost all its contexts keeps its α
    alpha = (sums.total[used] - mixture.pull.sum()) / sums.slope[used]
    mixture.alpha[used] = np.clip(alpha, MIN_ALPHA, MAX_ALPHA)
    np.multiply(draws, mixture.alpha / sums.total, out=mixture.measure, casting="same_kind")
    return evidence


@kernel
def _sweep(bigrams: Bigrams, mixture: Mixture, sums: _Sums, scratch: Floats) -> float:
    end = 0
    for h in range(len(bigrams.context)):
        start, end = end, end + bigrams.followers[h]
        j, word, count = bigrams.context[h], bigrams.word[start:end], bigrams.counts[start:end]
        _add(j, word, count, mixture, sums, 1.0)
    evidence, end = 0.0, 0
    for h in range(len(bigrams.context)):
        start, end = end, end + bigrams.followers[h]
        j, word, count = bigrams.context[h], bigrams.word[start:end], bigrams.counts[start:end]
        _add(j, word, count, mixture, sums, -1.0)
        tokens = _ln_evidences(word, count, mixture.alpha, sums, scratch)
        evidence += _posterior(scratch[0], sums.contexts, mixture.membership[j])
        _add(j, word, count, mixture, sums, 1.0)
        for c in range(len(mixture.alpha)):
            if mixture.membership[j, c]:
                slope = reciprocal_sums(mixture.alpha[c], tokens)[0]
                sums.slope[c] += mixture.membership[j, c] * slope
    return evidence


@kernel
def _draws(u: float, count: float) -> float:
    return 1.0 if count == 1 else u * reciprocal_sums(u, count)[0]


@kernel
def _add(j: int, word: Ids, count: Floats, mixture: Mixture, sums: _Sums, sign: float) -> None:
    """Add a context's draws to its types, or take them out."""
    for c in range(len(mixture.alpha)):
        weight = sign * mixture.membership[j, c]
        if weight:
            total = 0.0
            for g in range(len(word)):
                draws = weight * _draws(np.float64(mixture.measure[word[g], c]), count[g])
                sums.draws[word[g], c] += draws
                total += draws
            sums.total[c] += total
            sums.contexts[c] += weight


@kernel
def _ln_evidences(word: Ids, count: Floats, alpha: Floats, sums: _Sums, scratch: Floats) -> float:
    """Put each type's ln(Γ(α)/Γ(F_j + α)·Π Γ(F_ij + u_i)/Γ(u_i)) in scratch[0]. Return F_j."""
    ln, product, scale = scratch[0], scratch[1], scratch[2]
    types, tokens, factors = len(alpha), 0.0, 0
    for c in range(types):
        ln[c], product[c], scale[c] = 0.0, 1.0, alpha[c] / sums.total[c]
    for g in range(len(word)):
        draws = sums.draws[word[g]]
        tokens += count[g]
        if count[g] > _FACTORS:
            for c in range(types):
                u = scale[c] * draws[c]
                ln[c] += math.lgamma(count[g] + u) - math.lgamma(u)
            continue
        for k in range(int(count[g])):  # multiplying is far quicker than adding logarithms
            for c in range(types):
                product[c] *= scale[c] * draws[c] + k
        factors += int(count[g])
        if factors >= _FACTORS:
            factors = 0
            for c in range(types):
                ln[c], product[c] = ln[c] + math.log(product[c]), 1.0
    for c in range(types):
        ln[c] += math.log(product[c]) + math.lgamma(alpha[c]) - math.lgamma(tokens + alpha[c])
    return tokens


@kernel
def _posterior(ln: Floats, contexts: Floats, membership: Singles) -> float:
    """Fill in P(c|j), and return the ln evidence. A type's share counts one more context."""
    highest, total, shares, kept = -np.inf, 0.0, 0.0, 0.0
    for c in range(len(ln)):
        highest = max(highest, ln[c])
    for c in range(len(ln)):
        ln[c] = (contexts[c] + 1) * math.exp(ln[c] - highest)
        total += ln[c]
        shares += contexts[c] + 1
    for c in range(len(ln)):
        ln[c] *= ln[c] >= NEGLIGIBLE * total
        kept += ln[c]
    for c in range(len(ln)):
        membership[c] = ln[c] / kept
    return highest + math.log(total / shares)

"""Kneser-Ney with the options of KenLM's `lmplz`, and its rules for when discounts are unfit.

Only `tallygram lmplz` uses it, so it is not in the registry.
"""

from dataclasses import dataclass

import numpy as np

from smoothing.errors import Error
from smoothing.estimators.method import fallback_for_orders
from smoothing.methods.kneser_ney import KneserNey
from smoothing.numerics.arrays import UNK, Floats


@dataclass(frozen=True)
class LmplzKneserNey(KneserNey):
    fallback: tuple[float, ...] | None = None  # without these discounts, unfit counts are an error
    interpolates_unigrams: bool = True  # if not, <unk> gets all that the unigrams give up
    padded_vocabulary: int = 0  # the unigrams give up their mass as if to at least so many words
    # For each order from 1, `lmplz` tallies one n-gram under its count, and not its adjusted count.
    miscounted: tuple[tuple[int, int], ...] = ()  # (adjusted count, count)

    def discounts(self, small: Floats) -> tuple[Floats, list[str]]:
        for t, (adjusted, count) in zip(small := small.copy(), self.miscounted, strict=False):
            t[adjusted - 1 : adjusted] -= 1
            t[count - 1 : count] += 1
        estimated = list(map(_estimate, small))
        unfit = [order for order, found in enumerate(estimated, 1) if found is None]
        if unfit and not self.fallback:
            t1, t2, t3, t4 = (f"{t:,.0f}" for t in small[unfit[0] - 1])
            raise Error(
                f"could not calculate Kneser-Ney discounts for the {unfit[0]}-grams, of which "
                f"{t1}, {t2}, {t3} and {t4} have the adjusted counts 1, 2, 3 and 4.\n"
                "That is usual for a small or repetitive text, and for characters or subwords. "
                "Remove repeated lines, or run again with --discount_fallback."
            )
        values = " ".join(f"{value:g}" for value in self.fallback or ())
        message = f"the counts of order {{}} cannot support discounts; using {values} there."
        discounts = np.array([self.fallback if found is None else found for found in estimated])
        return discounts, fallback_for_orders(unfit, message)

    def shares(self, words: int) -> Floats:
        if not self.interpolates_unigrams:
            return np.where(np.arange(words) == UNK, 1.0, 0.0)
        return super().shares(words) * ((words - 1) / max(words - 1, self.padded_vocabulary))


def _estimate(t: Floats) -> Floats | None:
    """Compute in single precision, whose rounding decides whether a discount near 0 is unfit."""
    if not t[:3].all():
        return None
    k, single = np.arange(1, 4, dtype=np.float32), t.astype(np.float32)
    y = single[0] / np.float32(t[0] + 2 * t[1])
    discounts = k - (k + np.float32(1)) * y * single[1:] / single[:3]
    return discounts.astype(np.float64) if (discounts >= 0).all() else None

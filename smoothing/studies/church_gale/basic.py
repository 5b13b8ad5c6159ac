"""The basic estimates, which use only a bigram's count (section 3, and Tables I to V).

Arrays run over r from 0. An estimate that the counts cannot give is NaN.
"""

import numpy as np

from smoothing.numerics.arrays import Floats


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    quotient = np.full(np.shape(numerator), np.nan)
    np.divide(numerator, denominator, out=quotient, where=denominator > 0)
    return quotient


def turing(sizes: Floats) -> Floats:
    """r* = (r + 1)·N_r+1/N_r, unsmoothed, for every r but the last."""
    return ratio(np.arange(1, len(sizes)) * sizes[1:], sizes[:-1])


def held_out(sizes: Floats, test_counts: Floats) -> Floats:
    """r* = C_r/N_r."""
    return ratio(test_counts, sizes)


def deleted(sizes_0: Floats, counts_01: Floats, sizes_1: Floats, counts_10: Floats) -> Floats:
    """r* = (C_r⁰¹ + C_r¹⁰)/(N_r⁰ + N_r¹)."""
    return ratio(counts_01 + counts_10, sizes_0 + sizes_1)


def observed_variance(sizes: Floats, test_counts: Floats, squares: Floats) -> Floats:
    """The variance of one pair's count r₂ in the test half: Σr₂²/N − (C/N)²."""
    return np.maximum(ratio(squares, sizes) - held_out(sizes, test_counts) ** 2, 0)

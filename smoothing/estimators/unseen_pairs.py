"""What an unseen pair gets. It depends on both words' frequencies, so it is no backoff weight."""

from typing import NamedTuple

import numpy as np

from smoothing.numerics.arrays import Floats, Ids


class UnseenPairs(NamedTuple):
    """r* at r = 0 as a function of jii. All logarithms are to base 10."""

    log_context: Floats  # c(x·)/N by word id; −∞ for a word never seen as a context
    log_word: Floats  # c(·y) by word id, 1 for a word never seen
    log_jii: Floats  # the centres of the bins
    log_zero: Floats  # r* there for r = 0
    log_one: Floats  # and for r = 1, which the variance needs

    def log_adjusted(self, x: Ids, y: Ids, r: int = 0) -> Floats:
        curve = self.log_one if r else self.log_zero
        return np.interp(self.log_context[x] + self.log_word[y], self.log_jii, curve)

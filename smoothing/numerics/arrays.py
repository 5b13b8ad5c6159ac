"""Names for the array types that travel between stages, and the ids of the three markers."""

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Tags = NDArray[np.uint16]
Ids = NDArray[np.uint32]  # word ids, and positions within one shard or partition
Packed = NDArray[np.uint64]
Counts = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

# Every list of words begins with these. <s> is never predicted, so the vocabulary is ids 1 and up.
BOS, EOS, UNK = 0, 1, 2
MARKERS = ("<s>", "</s>", "<unk>")

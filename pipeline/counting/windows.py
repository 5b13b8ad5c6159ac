"""A token's window: its id and those of the N − 1 tokens before it, packed into 64-bit cells.

Field 0 is the token, field k the word k places before it. With 18-bit ids at order 5:

    cell 0   | unused | field 2 | field 1 | field 0 |
    cell 1   | unused | unused  | field 4 | field 3 |

Before the start of a sentence every field is 0, which is <s>.
"""

from typing import NamedTuple

import numpy as np

from smoothing.arrays import Counts, Ids


class Packing(NamedTuple):
    order: int
    bits: int  # of a field

    @classmethod
    def of(cls, order: int, words: int) -> "Packing":
        return cls(order, (words - 1).bit_length())

    @property
    def fields_per_cell(self) -> int:
        return 63 // self.bits

    @property
    def cells(self) -> int:
        return -(-self.order // self.fields_per_cell)

    def place(self, field: int) -> tuple[int, int]:
        """The field's cell, and its shift there."""
        cell, position = divmod(field, self.fields_per_cell)
        return cell, position * self.bits

    def field(self, windows: Counts, field: int) -> Ids:
        cell, shift = self.place(field)
        return (windows[:, cell] >> shift & (1 << self.bits) - 1).astype(np.uint32)

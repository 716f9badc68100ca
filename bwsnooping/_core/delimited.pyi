import numpy as np
from numpy.typing import NDArray

def split(
    block: bytes, delimiter: int, final: bool, slots: NDArray[np.int32], max_records: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], int, int, bool]:
    """The complete records of `block` that are not blank.

    Field i goes to slot `slots[i]`, or nowhere if that is negative. A space as `delimiter` stands
    for any run of spaces. Returns six rows (each record's start, end, line from 0, number of
    fields, number without the empty ones at its end, and flags from `bwsnooping.io.records`); each
    slot's (start, end) in each record, without quotes and padding; the bytes and lines consumed;
    and whether a stray quote ended it.
    """

def numbers(
    block: bytes, bounds: NDArray[np.int32], values: NDArray[np.float64], kinds: NDArray[np.uint8]
) -> int:
    """Write each field's correctly rounded value and its flags from `bwsnooping.io.cells`.

    Empty fields are NaN, as are those flagged TEXT, which are left to the caller. Returns the
    union of the flags.
    """

def encode(block: bytes, bounds: NDArray[np.int32], seen: dict[bytes, int]) -> NDArray[np.int64]:
    """Each field's position in `seen`, which gains the new ones."""

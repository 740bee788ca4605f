"""Dense blocks out of a CSR matrix whose indices are sorted."""

from .jit import Floats, Ints, kernel


@kernel
def read_block(indptr: Ints, indices: Ints, data: Floats, top: int, left: int, out: Floats) -> int:
    """Fill `out` with the block whose corner is (top, left); return how many stored entries it holds."""
    found = 0
    for r in range(out.shape[0]):
        for c in range(out.shape[1]):
            out[r, c] = 0.0
        low, high = indptr[top + r], indptr[top + r + 1]
        end = high
        while low < high:
            middle = (low + high) // 2
            if indices[middle] < left:
                low = middle + 1
            else:
                high = middle
        while low < end and indices[low] < left + out.shape[1]:
            out[r, indices[low] - left] = data[low]
            low += 1
            found += 1
    return found


@kernel
def gather(indptr: Ints, indices: Ints, data: Floats, tops: Ints, lefts: Ints, out: Floats) -> None:
    """Fill out[j] with the block whose corner is (tops[j], lefts[j])."""
    for j in range(len(tops)):
        read_block(indptr, indices, data, tops[j], lefts[j], out[j])

"""Weighted losses into histograms whose size does not depend on how many there are."""

from tailcap.arrays import Floats
from tailcap.kernels.jit import inline, kernel

BINS_PER_SEGMENT = 128
BINS_PER_BAND = 32
WEIGHT, MOMENT, SQUARES, HEAVIEST, LOWEST, HIGHEST = range(6)  # columns of a bin; bands have the first two
COLUMNS = 6


@inline
def _segment_of(edges: Floats, loss: float) -> int:
    low, size = 0, len(edges) - 1
    while size > 1:
        half = size >> 1
        low = low + half if edges[low + half] <= loss else low
        size -= half
    return low


@kernel
def tally_losses(
    loss: Floats, weight: Floats, edges: Floats, centre: float, bins: Floats, bands: Floats, squares: Floats
) -> None:
    """Add loss[block, point, lane] to bins[bin, column], bands[lane, band, column] and squares[lane].

    Each segment between two edges has equal bins. Losses beyond the edges go to the outermost bins. A lane is
    a replicate, and `squares` gets its Σ weight · (loss − centre)².
    """
    blocks, points, lanes = loss.shape
    for b in range(blocks):
        for lane in range(lanes):
            segment, w, total, left, right, density = 0, 0.0, 0.0, 0.0, 0.0, 0.0
            for k in range(points):
                x = loss[b, k, lane]
                w += weight[b, k, lane]
                if k + 1 < points and loss[b, k + 1, lane] == x:
                    continue
                if not left <= x < right:
                    onward = k > 0 and segment + 2 < len(edges) and right <= x < edges[segment + 2]
                    segment = segment + 1 if onward else _segment_of(edges, x)
                    left, right = edges[segment], edges[segment + 1]
                    density = BINS_PER_SEGMENT / (right - left)
                index = segment * BINS_PER_SEGMENT + int(min(max((x - left) * density, 0.0), BINS_PER_SEGMENT - 1.0))
                if w > 0.0:
                    bins[index, WEIGHT] += w
                    bins[index, MOMENT] += w * x
                    bins[index, SQUARES] += w * w
                    bins[index, HEAVIEST] = max(bins[index, HEAVIEST], w)
                    bins[index, LOWEST] = min(bins[index, LOWEST], x)
                    bins[index, HIGHEST] = max(bins[index, HIGHEST], x)
                    bands[lane, index // BINS_PER_BAND, WEIGHT] += w
                    bands[lane, index // BINS_PER_BAND, MOMENT] += w * x
                    total += w * (x - centre) ** 2
                w = 0.0
            squares[lane] += total

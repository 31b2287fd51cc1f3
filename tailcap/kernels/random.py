"""Counter-based random bits: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), scrambled Sobol points, even steps.

A draw is a pure function of (seed, block, stream, entity, turn). So figures depend on neither threads nor workers,
any draw can be made again, and two books that share an obligor share its luck.

Under even steps, obligor i's uniform in the k-th scenario of a replicate is Uᵢ + k·aᵢ modulo 1. The starts Uᵢ are
independent and uniform, so for each k the obligors' uniforms are too, and every scenario has the model's law. If p/q is
a convergent of the stride a, then |a − p/q| < 1/q², so any q steps in a row lie within 1/q of a shifted grid of q
points, and put q · PD of them below a PD, give or take three. Any n steps split into such runs, at most as many as the
sum of the terms of a's continued fraction up to n. With small terms the count of defaults is thus out by O(log n),
against O(√n) for independent draws. Scenarios of one replicate are dependent, so errors are taken between replicates.
"""

import numpy as np

from tailcap.arrays import Floats, Ints
from tailcap.kernels.jit import inline, kernel
from tailcap.kernels.lanes import WIDTH, Lanes, join_quarters, load, quarter, quarter_index, reverse_bits, store
from tailcap.kernels.special import normal

# Streams: what a draw is for. A variate that needs many draws takes them in turns from a stream of its own.
DEFAULT, FACTOR, SCRAMBLE, SEVERITY, SPARE_SEVERITY, POOL = range(6)
SOBOL_BITS = 14  # a replicate's Sobol points start afresh, under a new scramble, after 2¹⁴ blocks
STRIDE_BITS = 9  # an obligor's even steps start afresh after 2⁹ blocks
# Obligors share so many strides. A lower bound on their terms makes each more even, and leaves fewer to choose from.
_STRIDE_COUNT, _LARGEST_TERM = 2**14, 9

_LOW = 0xFFFFFFFF

Source = tuple[int, int, int, int]  # seed, block, stream, entity


@inline
def philox(c0: Lanes, c1: Lanes, c2: Lanes, c3: Lanes, key: int) -> Lanes:
    """Sixteen counters to 64 words. Words sit in 64-bit lanes, whose upper halves are junk until masked."""
    k0, k1 = key & _LOW, (key >> 32) & _LOW
    for _ in range(10):
        first, second = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return join_quarters(c0, c1, c2, c3)


@inline
def random_bits(source: Source, turn: int) -> Lanes:
    seed, block, stream, entity = source
    return philox(
        quarter_index() + ((stream << 4) + (entity >> 32 << 8)), quarter(entity), quarter(block), quarter(turn), seed
    )


@kernel
def hash_texts(starts: Ints, text: Ints, out: Ints) -> None:
    """A key of 56 bits for each text: FNV-1a, then mixed. Among ten million, two are alike one time in a thousand."""
    for row in range(len(out)):
        bits = np.uint64(0xCBF29CE484222325)
        for place in range(starts[row], starts[row + 1]):
            bits = (bits ^ np.uint64(text[place])) * np.uint64(0x100000001B3)
        for _ in range(2):
            bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        out[row] = bits >> np.uint64(8)


def _even_strides() -> Ints:
    """Random fractions of 2³² whose multiples spread evenly: no term of their continued fraction is large."""
    strides = np.random.default_rng(0).integers(1, 2**32, 2**16)
    rest, denominator, before = strides / 2**32, np.ones(len(strides)), np.zeros(len(strides))
    even, open_ = np.ones(len(strides), bool), np.arange(len(strides))
    while len(open_):
        inverse = 1 / np.maximum(rest, 1e-12)
        term = np.floor(inverse)
        even[open_], after = term <= _LARGEST_TERM, term * denominator + before
        left = np.flatnonzero((term <= _LARGEST_TERM) & (after < 2**STRIDE_BITS))
        open_, rest, denominator, before = open_[left], (inverse - term)[left], after[left], denominator[left]
    return strides[even][: _STRIDE_COUNT + WIDTH].astype(np.uint32)


_STRIDES = _even_strides()


@inline
def obligor_bits(seed: int, block: int, key: int, turn: int, evenly: bool) -> Lanes:
    """The bits behind an obligor's idiosyncratic term.

    If `evenly`, each lane steps round the unit circle from a random start, by a stride of the obligor's own. Every
    scenario still has exactly the model's law, but over a run the obligor defaults very nearly as often as it should.
    """
    if not evenly:
        return random_bits((seed, block, DEFAULT, key), turn)
    # Strides differ by lane too, so that two large names that happen to keep step do so in one replicate only.
    stride = load(_STRIDES[(key + 7919 * turn) & (_STRIDE_COUNT - 1) :], 0)
    return random_bits((seed, block >> STRIDE_BITS, DEFAULT, key), turn) + (block & (2**STRIDE_BITS - 1)) * stride


@inline
def _sobol_bits(seed: int, block: int, dimension: int, directions: Ints) -> Lanes:
    """Point `block` of 64 copies of a Sobol coordinate, each under its own nested scramble."""
    point = 0
    for bit in range(SOBOL_BITS):
        if (block >> bit) & 1:
            point ^= directions[dimension, bit]
    # With the bits reversed, sums and products carry only from coarse digits to fine ones, as Owen's scramble asks.
    source = (seed, block >> SOBOL_BITS, SCRAMBLE, dimension)
    digits = reverse_bits(random_bits(source, 0) ^ point)
    for turn in range(1, 5):
        bits = random_bits(source, turn)
        digits = digits + bits
        digits = digits ^ (digits * ((bits >> 16 | bits << 16) << 1))
    return reverse_bits(digits + random_bits(source, 5))


@kernel
def fill_normals(seed: int, first_block: int, directions: Ints, out: Floats) -> None:
    """Standard normals in out[dimension, block, lane].

    The first len(directions) dimensions are Sobol points, of which each lane is an independent replicate.
    """
    dimensions, blocks, _ = out.shape
    for dimension in range(dimensions):
        for b in range(blocks):
            if dimension < len(directions):
                bits = _sobol_bits(seed, first_block + b, dimension, directions)
            else:
                bits = random_bits((seed, first_block + b, FACTOR, dimension), 0)
            store(out, dimension * blocks + b, normal(bits))

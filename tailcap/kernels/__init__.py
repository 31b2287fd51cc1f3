"""Numba kernels, and nothing else.

Every kernel works on a block of 64 scenarios at once, one in each lane of a SIMD vector, and walks the obligors
one at a time. Arrays are laid out with the 64 lanes last.
"""

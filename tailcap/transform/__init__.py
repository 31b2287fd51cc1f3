"""`transform`: the loss law from its Laplace transform, with no default drawn.

Given the factors y, the book's units are independent, so φ(s | y) = E[e^(sL) | y] is a product. That is averaged over
y, by quadrature or along lines, and inverted once by a Fourier series. docs/transform.md has the derivation.
"""

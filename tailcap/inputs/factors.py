"""Correlated normal factors as a linear map of independent ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from tailcap.arrays import Floats
from tailcap.errors import InputError
from tailcap.inputs.names import index_by_name
from tailcap.schema.base import Notice
from tailcap.schema.models import Factors

_ROUNDING = 0.005 + 1e-12  # how far two copies of one printed correlation may differ
_NEGLIGIBLE_EIGENVALUE = 1e-6
_PLACE = "/model/factors/correlation"


@dataclass(frozen=True)
class FactorSpace:
    """The named factors are offset + rootᵀ y, for independent standard normal y.

    Without a stress the root is the symmetric one, so that y[j] stays tied to factor j from one book to the next.
    """

    root: Floats
    offset: Floats

    @classmethod
    def of(cls, correlation: Floats) -> "FactorSpace":
        if np.count_nonzero(correlation) == len(correlation):  # independent factors, of which there may be hundreds
            return cls(np.eye(len(correlation)), np.zeros(len(correlation)))
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
        return cls(root / np.linalg.norm(root, axis=0), np.zeros(len(root)))

    def given(self, values: Mapping[int, float]) -> "FactorSpace":
        """The law of all factors when some are held fixed."""
        held, wanted = self.root[:, list(values)], np.array(list(values.values()))
        inverse = np.linalg.pinv(held, rcond=1e-6)
        offset = wanted @ inverse @ self.root
        if not np.allclose(offset[list(values)], wanted, atol=1e-6):
            raise InputError.at("/changes/factors", "these values contradict each other: the factors move as one")
        root = self.root - held @ inverse @ self.root
        return replace(self, root=np.where(np.abs(root) > 1e-12, root, 0), offset=offset)

    def variances(self, weights: csr_array) -> Floats:
        """var(w · F) for each row of weights."""
        chunks = (weights[start : start + 20_000] @ self.root.T for start in range(0, weights.shape[0], 20_000))
        return np.concatenate([np.einsum("ij,ij->i", chunk, chunk) for chunk in chunks])


def given_correlation(factors: Factors) -> Floats:
    """The matrix as given, made symmetric. One that is not positive semidefinite is refused unless it may be mended."""
    size = len(index_by_name(factors.names, "model", "factors", "names"))
    if factors.correlation is None:
        return np.eye(size)
    if len(factors.correlation) != size:
        raise InputError.at(_PLACE, f"{len(factors.correlation)} rows for {size} factors")
    for i, row in enumerate(factors.correlation):
        if len(row) != size:
            raise InputError.at(f"{_PLACE}/{i}", f"{len(row)} entries for {size} factors")
    matrix: Floats = np.array(factors.correlation)
    if (np.diag(matrix) == 100).all():
        raise InputError.at(_PLACE, "the diagonal is 100, so these are percentages: divide every entry by 100")
    for wrong, why in (
        (np.abs(matrix) > 1 + 1e-9, "a correlation lies between -1 and 1"),
        (np.diag(np.abs(np.diag(matrix) - 1) > 1e-6), "the diagonal must be 1"),
        (np.abs(matrix - matrix.T) > _ROUNDING, "the matrix is not symmetric"),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise InputError.at(
                f"{_PLACE}/{i}/{j}", f"{matrix[i, j]:g} for {factors.names[i]}, {factors.names[j]}: {why}"
            )
    matrix = (matrix + matrix.T) / 2
    if not factors.nearest and (fault := _indefinite(matrix)):
        raise InputError.at(_PLACE, f'{fault}. Set "nearest": true under factors to use the nearest valid matrix')
    return matrix


def valid_correlation(factors: Factors) -> tuple[Floats, list[Notice]]:
    """The factors' correlation matrix, symmetric and positive semidefinite."""
    matrix = given_correlation(factors)
    if not factors.nearest or not (fault := _indefinite(matrix)):
        return matrix, []
    mended = _mended(matrix.tobytes(), len(matrix))
    detail = (
        f"As given, {fault}. The nearest valid matrix moves no entry by more than {np.abs(mended - matrix).max():.3g}."
    )
    return mended, [Notice(code="correlation_repaired", detail=detail)]


def _indefinite(matrix: Floats) -> str | None:
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest >= -_NEGLIGIBLE_EIGENVALUE:
        return None
    return f"the correlation matrix is not positive semidefinite: its smallest eigenvalue is {smallest:.6g}"


@lru_cache(maxsize=4)
def _mended(entries: bytes, size: int) -> Floats:
    """A repair takes seconds, and each check and job of one model asks for the same. One thread fixes its digits."""
    with threadpool_limits(1, "blas"):
        mended = nearest_correlation(np.frombuffer(entries).reshape(size, size))
    mended.flags.writeable = False
    return mended


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest correlation matrix in the Frobenius norm, by Higham's alternating projections."""
    unit_diagonal, correction = matrix, np.zeros_like(matrix)
    for _ in range(200):
        values, vectors = np.linalg.eigh(unit_diagonal - correction)
        definite: Floats = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = definite - (unit_diagonal - correction)
        unit_diagonal = definite.copy()
        np.fill_diagonal(unit_diagonal, 1)
        if np.abs(unit_diagonal - definite).max() < 1e-9:
            break
    scale = np.sqrt(np.diag(definite))
    correlation: Floats = definite / np.outer(scale, scale)
    return correlation

"""All that a job keeps for quotes, and its stored form."""

import zipfile
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from tailcap.analyses.quotes.grid import Grid
from tailcap.analyses.quotes.points import PointLaws
from tailcap.analyses.quotes.poisson import PoissonLaw
from tailcap.archive import Archive, pack
from tailcap.schema.base import Notice
from tailcap.schema.limits import Limit
from tailcap.schema.models import ModelSpec
from tailcap.schema.result import Level

_KIND, _FORMAT = "basis for quotes", 1
_LAWS: dict[str, type[PointLaws] | type[PoissonLaw]] = {"points": PointLaws, "poisson": PoissonLaw}


class JobFacts(BaseModel):
    """What quotes take from the job's request and result."""

    portfolio_sha256: str
    model: ModelSpec
    limits: list[Limit]
    expected_loss: float
    levels: list[Level]
    misses: list[float]  # by level: how far the kept law's VaR is from the job's, beyond both intervals
    is_lumpy: bool  # the law has atoms that its grid smooths
    warnings: list[Notice]


@dataclass(frozen=True, eq=False)
class Kept:
    facts: JobFacts
    law: PointLaws | PoissonLaw
    groups: list[pa.Table]  # by limit

    def to_bytes(self) -> bytes:
        values = {field.name: getattr(self.law, field.name) for field in fields(self.law)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        details = {
            "facts": self.facts.model_dump(mode="json", by_alias=True),
            "law": next(name for name, kind in _LAWS.items() if isinstance(self.law, kind)),
            "values": {name: value for name, value in values.items() if name not in arrays},
            "shapes": {name: array.shape for name, array in arrays.items()},
        }
        tables = [(name, pa.table({"values": array.ravel()})) for name, array in arrays.items()]
        return pack(_KIND, _FORMAT, details, [*tables, *((f"limit {n}", each) for n, each in enumerate(self.groups))])

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        """Raises ValueError for a blob of another kind or format, or one that fails its checksums."""
        archive = Archive(blob, _KIND, _FORMAT)
        try:
            facts, details = JobFacts.model_validate(archive.details["facts"]), archive.details
            values: dict[str, Any] = details["values"] | {"grid": Grid(*details["values"]["grid"])}
            for name, shape in details["shapes"].items():
                values[name] = archive.table(name)["values"].to_numpy().reshape(shape)
            groups = [archive.table(f"limit {number}") for number in range(len(facts.limits))]
            return cls(facts, _LAWS[details["law"]](**values), groups)
        except (zipfile.BadZipFile, KeyError, pa.ArrowException) as error:
            raise ValueError(f"this stored {_KIND} is damaged") from error

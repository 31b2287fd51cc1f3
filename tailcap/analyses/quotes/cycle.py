"""The LGDs of a few positions under a model's `lgd`, as discrete laws given S. `models.severity` defines them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tailcap.analyses.quotes.spreading import beta_rule
from tailcap.arrays import Flags, Floats, Ints
from tailcap.inputs.terms import Terms
from tailcap.models import severity
from tailcap.models.contagion import Groups
from tailcap.models.cycle.scores import FIRST_W, W_STEP, default_scores
from tailcap.models.normal_laws import normal_nodes
from tailcap.schema.models import Copula, FryeJacobs

_REACH = 5.6  # deviations of η, and of a table of quantiles
# Steps in η, and in the table's score, which leave about 10⁻⁵ in a mean LGD. A Beta law with an a + b below 1 climbs
# from 0 to 1 over a stretch in proportion to it, and they shrink alike, down to the last.
_OWN_STEP, _SCORE_STEP, _LEAST_SIZE = 0.7, 0.04, 0.02
_MOST_CELLS = 100  # that an exposure spans, for each of which the rule in η takes two more nodes


class MovingLgds(ABC):
    def __init__(self, moves: Flags) -> None:
        self.moves = moves
        self.kind: Ints = np.arange(len(moves))  # there are so few that each is a kind of its own

    @abstractmethod
    def laws(self, row: int, returns: Floats, cells: float) -> tuple[Floats, Floats]:
        """[return, outcome]: LGDs, and their chances, which broadcast. The exposure spans so many cells."""

    def means(self, kinds: Ints, returns: Floats) -> Floats:
        laws = (self.laws(row, own, 0) for row, own in zip(kinds.tolist(), returns, strict=True))
        return np.array([(lgds * chances).sum(axis=1) for lgds, chances in laws])


class _FryeJacobs(MovingLgds):
    def __init__(self, terms: Terms) -> None:
        super().__init__(severity.moves_by_frye_jacobs(terms))
        self._terms = terms

    def laws(self, row: int, returns: Floats, cells: float) -> tuple[Floats, Floats]:
        pd, lgd, lgd_sd, r2 = (getattr(self._terms, name)[row : row + 1] for name in ("pd", "lgd", "lgd_sd", "r2"))
        mean = severity.frye_jacobs_lgd(pd, lgd, r2, returns)
        if not lgd_sd[0]:
            return mean[:, None], np.ones(1)
        moves, chances = beta_rule(mean, severity.frye_jacobs_deviation(mean, lgd, lgd_sd), cells)
        return mean[:, None] + moves, chances


class _OnFactor(MovingLgds):
    def __init__(self, terms: Terms, groups: Callable[[], Groups], rho: float, dof: float | None) -> None:
        super().__init__(severity.moves_on_factor(terms, rho))
        self._terms, self._groups, self._rho, self._dof = terms, groups, rho, dof
        self._scores: dict[int, Floats] = {}  # by obligor

    def laws(self, row: int, returns: Floats, cells: float) -> tuple[Floats, Floats]:
        terms, rho, obligor = self._terms, self._rho, int(self._terms.obligor[row])
        if obligor not in self._scores:
            self._scores[obligor] = default_scores(terms, self._groups(), np.array([row]), rho, self._dof, 2)[0]
        scores = self._scores[obligor]
        width, at_scores, quantiles = _quantiles(float(terms.lgd[row]), float(terms.lgd_sd[row]))
        own, chances = normal_nodes(1 + 2 * int(_REACH / (_OWN_STEP * width) + min(cells, _MOST_CELLS)), _REACH)
        w = np.sqrt(1 - rho) * own - np.sqrt(rho) * returns[:, None]
        score = np.interp(w, FIRST_W + W_STEP / 2 * np.arange(len(scores)), scores)
        return np.interp(score, at_scores, quantiles), chances


@lru_cache(maxsize=256)
def _quantiles(mean: float, deviation: float) -> tuple[float, Floats, Floats]:
    """By how much its steps shrink, and a Beta law's table: normal scores, and its quantiles at them."""
    law = np.array(mean), np.array(deviation)
    width = float(np.clip(severity.beta_size(*law), _LEAST_SIZE, 1))
    scores = np.linspace(-_REACH, _REACH, 1 + 2 * int(_REACH / (_SCORE_STEP * width)))
    return width, scores, severity.beta_quantile(scores, *law)


def moving_lgds(terms: Terms, groups: Callable[[], Groups], dof: float | None) -> MovingLgds | None:
    if not isinstance(terms.model, Copula) or (asked := terms.model.lgd) is None:
        return None
    return _FryeJacobs(terms) if isinstance(asked, FryeJacobs) else _OnFactor(terms, groups, asked.r2, dof)

"""Finding a text among a million in a time that hardly depends on how many there are."""

from bisect import bisect_left

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tailcap.portfolio.labels import as_seen


class TextIndex:
    """Texts that look the same are the same, as they are when a book is read."""

    def __init__(self, texts: pa.Array) -> None:
        self._texts = as_seen(texts)
        self._order = np.asarray(pc.sort_indices(self._texts), np.int32)

    def places(self, wanted: pa.Array) -> list[int]:
        """-1 for a text that is not there."""
        return [self._place(text) for text in as_seen(wanted).to_pylist()]

    def _place(self, text: str) -> int:
        rank = bisect_left(self._order, text, key=self._text)
        return int(self._order[rank]) if rank < len(self._order) and self._text(self._order[rank]) == text else -1

    def _text(self, place: int) -> str:
        text: str = self._texts[int(place)].as_py()
        return text

"""A cache for values that are large and slow to make."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

Value = TypeVar("Value")


class SizedCache(Generic[Value]):
    """Keeps the most recently used values within a budget of bytes, and the latest one whatever its size."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()
        self._making: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()

    def peek(self, key: Hashable) -> Value | None:
        """The value if it is there. It never waits for one to be made."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def get(self, key: Hashable, make: Callable[[], tuple[Value, int]]) -> Value:
        """`make` gives the value and its size. Callers who miss at the same time wait for one of them to make it."""
        with self._lock:
            making = self._making.setdefault(key, threading.Lock())
        with making:
            entry = self._entries.get(key) or make()
            with self._lock:
                self._bytes += 0 if key in self._entries else entry[1]
                self._entries[key] = entry
                self._entries.move_to_end(key)
                while len(self._entries) > 1 and self._bytes > self._budget:
                    _, (_, size) = self._entries.popitem(last=False)
                    self._bytes -= size
        return entry[0]

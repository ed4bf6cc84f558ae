"""All training rows of a repeat, with a cache of the values that its models and folds share."""

import time
from collections.abc import Callable, Hashable
from typing import Any

# Beyond this size, a value is not cached, and is computed again on each request.
MAX_CACHED_BYTES = 1_000_000_000


class WholeSplit:
    """All training rows of a repeat before any remedy, and a cache. It holds no test row."""

    def __init__(self, x: Any, y: Any, seed: int) -> None:
        self.x = x
        self.y = y
        self.seed = seed
        self.seconds = 0.0  # the CPU time that the cached values took
        self._cache: dict[Hashable, Any] = {}
        self._bytes = 0

    def get_or_compute[Item](self, key: Hashable, compute: Callable[[], Item], size: int) -> Item:
        """Return the value cached under `key`, or call `compute`, whose result has about `size` bytes."""
        if key in self._cache:
            return self._cache[key]
        started = time.process_time() - self.seconds  # `compute` may cache other values too
        value = compute()
        if self._bytes + size <= MAX_CACHED_BYTES:
            self._cache[key] = value
            self._bytes += size
            self.seconds = time.process_time() - started
        return value

"""A token bucket: so many at once, and then so many a second."""


class TokenBucket:
    def __init__(self, burst: float, refill_s: float) -> None:
        self._burst = self._left = burst
        self._refill_s = refill_s
        self._counted_s: float | None = None

    def take(self, now_s: float) -> bool:
        if self._counted_s is not None:
            self._left = min(self._burst, self._left + max(0, now_s - self._counted_s) / self._refill_s)
        self._counted_s = now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True

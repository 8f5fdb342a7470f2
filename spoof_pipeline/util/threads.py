"""Using a second core for a stream of large pieces."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def prefetched(items: Iterator[T], depth: int) -> Iterator[T]:
    """The same items, and then the same error. A second thread keeps up to `depth` of them ready."""

    def following() -> tuple[T] | None:
        return next(zip(items, strict=True), None)

    thread = ThreadPoolExecutor(1)
    try:
        coming = deque(thread.submit(following) for _ in range(depth))
        while made := coming.popleft().result():
            coming.append(thread.submit(following))
            yield made[0]
    finally:
        thread.shutdown(cancel_futures=True)

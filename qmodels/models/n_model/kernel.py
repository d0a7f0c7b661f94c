"""The N-model's event loop, in the subset of Python that numba compiles.

Each class starts service in order of arrival. So the n-th start takes the n-th service time of
its stream, which ties service times to customers without storing a queue.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

NEVER = float("inf")
#: Positions in `clocks`: four times, then five integrals over time.
NOW, NEXT_FIRST, NEXT_SECOND, HELPER_DONE, IDLE, BUSY, WAITING_FIRST, WAITING_SECOND, HELPING = (
    range(9)
)
#: Positions in `counts`, after the four that say how much of each stream is used.
IN_SERVICE, QUEUE_FIRST, QUEUE_SECOND, JUMPED = range(4, 8)


def advance(
    first_gaps: Any,
    second_gaps: Any,
    own_times: Any,
    second_times: Any,
    jump_times: Any,
    heap: Any,
    clocks: Any,
    counts: Any,
    threshold: int,
    saturated: bool,
    arrivals: int,
) -> None:
    """Run until `arrivals` more customers have come or a stream is used up.

    `heap` holds the finishing times in pool 0, and `NEVER` for each idle server and one more.
    An integral is kept by subtracting the time when its count rises and adding it when it falls.
    """
    now, next_first, next_second, helper_done = clocks[:4]
    a, b, c, d, serving, queue_first, queue_second, jumped = counts
    idle, helping = -now * (serving == 0), -now * (helper_done < NEVER)
    busy, waiting_first, waiting_second = -now * serving, -now * queue_first, -now * queue_second
    servers, size, never = len(heap) - 1, len(first_gaps), NEVER
    arrivals = min(arrivals, size - a, size - b)
    while arrivals > 0 and c < size and d < size:
        now = heap[0]
        if next_first < now and next_first <= next_second and next_first < helper_done:
            now = next_first
            next_first += first_gaps[a]
            a += 1
            arrivals -= 1
            if serving < servers:
                if serving == 0:
                    idle += now
                finish, hole = now + own_times[c], serving
                while hole > 0 and heap[(hole - 1) // 2] > finish:
                    heap[hole] = heap[(hole - 1) // 2]
                    hole = (hole - 1) // 2
                heap[hole] = finish
                serving, busy, c = serving + 1, busy - now, c + 1
            elif helper_done == never and queue_first == threshold:
                helper_done = now + jump_times[c]
                helping, jumped, c = helping - now, jumped + 1, c + 1
            else:
                queue_first, waiting_first = queue_first + 1, waiting_first - now
        elif now <= next_second and now <= helper_done:
            if queue_first > 0:
                finish = now + own_times[c]
                queue_first, waiting_first, c = queue_first - 1, waiting_first + now, c + 1
            else:
                serving, busy = serving - 1, busy + now
                finish, heap[serving] = heap[serving], never
                if serving == 0:
                    idle -= now
                    continue
            hole, child = 0, 1
            while child < serving:
                if heap[child + 1] < heap[child]:
                    child += 1
                if finish <= heap[child]:
                    break
                heap[hole] = heap[child]
                hole, child = child, 2 * child + 1
            heap[hole] = finish
        elif helper_done <= next_second:
            now = helper_done
            if queue_first > threshold:
                helper_done += jump_times[c]
                queue_first, waiting_first = queue_first - 1, waiting_first + now
                jumped, c = jumped + 1, c + 1
            elif queue_second > 0 or saturated:
                helper_done += second_times[d]
                queue_second, waiting_second, d = queue_second - 1, waiting_second + now, d + 1
            else:
                helper_done, helping = never, helping + now
        else:
            now = next_second
            next_second += second_gaps[b]
            b, arrivals = b + 1, arrivals - 1
            if helper_done == never:
                helper_done, helping, d = now + second_times[d], helping - now, d + 1
            else:
                queue_second, waiting_second = queue_second + 1, waiting_second - now
    for k, time in enumerate((now, next_first, next_second, helper_done)):
        clocks[k] = time
    clocks[IDLE] += idle + now * (serving == 0)
    clocks[BUSY] += busy + now * serving
    clocks[WAITING_FIRST] += waiting_first + now * queue_first
    clocks[WAITING_SECOND] += waiting_second + now * queue_second
    clocks[HELPING] += helping + now * (helper_done < never)
    for k, count in enumerate((a, b, c, d, serving, queue_first, queue_second, jumped)):
        counts[k] = count


@cache
def compiled() -> Callable[..., None] | None:
    """Return `advance` compiled by numba, or None if numba is not installed."""
    try:
        import numba
    except ImportError:
        return None
    try:
        return numba.njit(cache=True, nogil=True)(advance)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(nogil=True)(advance)

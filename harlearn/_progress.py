"""Progress bars."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from harlearn._typing import Array, Progress

Item = TypeVar("Item")

#: With ``progress="auto"``, the seconds after which a job counts as long.
_AUTO_DELAY = 3.0


def check_progress(progress: object) -> None:
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto'; got {progress!r}.")


def track(
    items: Iterable[Item], sizes: Sequence[int] | Array, progress: Progress, unit: str
) -> Iterator[Item]:
    """Yield `items`, advancing a bar by each one's size."""
    if not progress:
        yield from items
        return
    from tqdm import tqdm

    delay = _AUTO_DELAY if progress == "auto" else 0
    with tqdm(total=int(sum(sizes)), unit=f" {unit}", delay=delay, mininterval=1) as bar:
        for item, size in zip(items, sizes):
            bar.update(int(size))
            yield item

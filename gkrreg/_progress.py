"""The bar that ``verbose=True`` shows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(shown: bool, total: int | None, title: str, unit: str) -> Iterator[Callable[[int], object]]:
    """Yields a function to call with the number of steps just done."""
    if not shown:
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=title, unit=unit) as bar:
        yield bar.update

"""Progress bars that appear only once work has taken a while."""

import os
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def is_quiet() -> bool:
    """Tell whether NEOFEM_QUIET asks for no progress output."""
    return os.environ.get("NEOFEM_QUIET", "0") not in ("", "0")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Iterate, with a bar on standard error after the first two seconds."""
    return tqdm(
        items, desc=label, total=total, delay=2, mininterval=0.5, leave=False, disable=is_quiet()
    )

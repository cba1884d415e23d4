"""From pickle's protocol 5 on, NumPy 2 writes arrays in a way that NumPy 1 cannot read."""

from __future__ import annotations

import pickle
from typing import Any, SupportsIndex

LASTING_PROTOCOL = 4


class LastingPickle:
    """Under a later protocol, it is stored as a pickle within the pickle."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if int(protocol) > LASTING_PROTOCOL:
            return pickle.loads, (pickle.dumps(self, LASTING_PROTOCOL),)
        return super().__reduce_ex__(protocol)

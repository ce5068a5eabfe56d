"""Seeds derived from names, so that no result depends on the order in which work is done."""

import hashlib
import json
from typing import NamedTuple

import numpy as np


def _digest(*parts: str | int) -> bytes:
    names = [part if isinstance(part, str) else int(part) for part in parts]
    return hashlib.sha256(json.dumps(names).encode()).digest()


def seed_from(*parts: str | int) -> int:
    """A 32-bit seed, as `random_state` takes, that depends on every part."""
    return int.from_bytes(_digest(*parts)[:4], "big")


class SeedKey(NamedTuple):
    """The name of one replication. Each purpose gets a random stream of its own."""

    seed: int
    case: str
    n: int
    replication: int

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(int.from_bytes(_digest(*self, purpose), "big"))

    def integer(self, purpose: str) -> int:
        return seed_from(*self, purpose)

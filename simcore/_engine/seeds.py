"""From a seed and a run's number to its random stream."""

import secrets
import zlib

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

Seed = int | tuple[int, ...]


def new_seed() -> int:
    """A seed that any file format and spreadsheet holds exactly."""
    return secrets.randbits(48)


def stream_words(seed: Seed, runs: np.ndarray, count: int = 8) -> np.ndarray:
    """Return (count, runs) words that depend on the seed and each run's number alone.

    A tuple is a seed followed by a path, and different paths give unrelated streams.
    """
    entropy, *path = seed if isinstance(seed, tuple) else (seed,)
    keys = np.random.SeedSequence(entropy, spawn_key=path).generate_state(count, np.uint64)
    # SplitMix64's output function is one-to-one, so no two runs share any word.
    words = keys[:, None] + (np.asarray(runs).astype(np.uint64) + np.uint64(1)) * _GOLDEN
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(multiplier)
    return words ^ (words >> np.uint64(31))


def side_seed(seed: Seed, purpose: str) -> tuple[int, ...]:
    """A seed for random numbers that must not disturb the runs."""
    return (*(seed if isinstance(seed, tuple) else (seed,)), zlib.crc32(purpose.encode()))

"""The keys of independent streams, derived from a seed as `numpy.random.SeedSequence` does."""

import numpy as np
from numpy import uint64

from mcdist.arrays import Words
from mcdist.compiling import kernel, subroutine
from mcdist.sampling.bits import HALF, LOW_HALF

_POOL = 4
_ABSORB_START, _ABSORB_FACTOR = uint64(0x43B0D7E5), uint64(0x931E8875)
_EMIT_START, _EMIT_FACTOR = uint64(0x8B51F9DD), uint64(0x58F38DED)


def stream_keys(seed: int, path: tuple[int, ...], count: int) -> Words:
    """The `(count, 2)` keys of the streams under `path`.

    Row r is `SeedSequence(seed, spawn_key=(*path, r)).generate_state(2, np.uint64)`. NumPy takes
    longer over one such row than a small estimate may take over all of them.
    """
    return keys_for_seeds([seed], path, count)


def keys_for_seeds(seeds: list[int], path: tuple[int, ...], count: int) -> Words:
    """The `stream_keys` of each seed in turn. If there are several, they are below 2**128."""
    branches = b"".join([_as_bytes(branch, 1) for branch in path])
    entropy = b"".join([_as_bytes(seed, _POOL) + branches for seed in seeds])
    keys = np.zeros((len(seeds) * count, 2), uint64)
    _derive_each(keys, np.frombuffer(entropy, "<u4"), len(seeds))
    return keys


def _as_bytes(number: int, least_words: int) -> bytes:
    number = int(number)
    return number.to_bytes(4 * max(least_words, (number.bit_length() + 31) // 32), "little")


@subroutine
def _hash(value: uint64, state: uint64, factor: uint64) -> tuple[uint64, uint64]:
    advanced = (state * factor) & LOW_HALF
    value = ((value ^ state) * advanced) & LOW_HALF
    return value ^ (value >> uint64(16)), advanced


@subroutine
def _absorb(slot: uint64, value: uint64, state: uint64) -> tuple[uint64, uint64]:
    value, state = _hash(value, state, _ABSORB_FACTOR)
    slot = (uint64(0xCA01F9DD) * slot - uint64(0x4973F715) * value) & LOW_HALF
    return slot ^ (slot >> uint64(16)), state


@kernel(interpret=True)
def _derive_each(keys: Words, entropy: np.ndarray, seeds: int) -> None:
    streams, words = len(keys) // seeds, len(entropy) // seeds
    for i in range(seeds):
        _derive(keys[i * streams : (i + 1) * streams], entropy[i * words : (i + 1) * words])


@subroutine
def _derive(keys: Words, entropy: np.ndarray) -> None:
    pool = np.empty(_POOL, uint64)
    state = _ABSORB_START
    for slot in range(_POOL):
        pool[slot], state = _hash(uint64(entropy[slot]), state, _ABSORB_FACTOR)
    for source in range(_POOL):
        for slot in range(_POOL):
            if slot != source:
                pool[slot], state = _absorb(pool[slot], pool[source], state)
    for source in range(_POOL, len(entropy)):
        for slot in range(_POOL):
            pool[slot], state = _absorb(pool[slot], uint64(entropy[source]), state)
    # The streams differ only in their last word of entropy, so they share the pool so far.
    for stream in range(len(keys)):
        absorbing, emitting = state, _EMIT_START
        for slot in range(_POOL):
            value, absorbing = _absorb(pool[slot], uint64(stream), absorbing)
            value, emitting = _hash(value, emitting, _EMIT_FACTOR)
            keys[stream, slot // 2] |= value << (HALF * uint64(slot % 2))

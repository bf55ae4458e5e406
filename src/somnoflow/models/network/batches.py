"""Streaming the training nights as shuffled batches, with only a few in memory at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from somnoflow.models.network.augmentation import augmented, shift_features
from somnoflow.models.network.inputs import InputConstants, Inputs, Layout, to_inputs
from somnoflow.models.stagers.stager import Scaler, Training
from somnoflow.support.arrays import FloatArray

# The store reads this many neighbouring nights at once, so they are asked for together.
_NIGHTS_PER_BLOCK = 64
_BLOCKS_PER_BUFFER = 2
_EPOCHS_PER_PIECE = 240


@dataclass(frozen=True)
class Batch:
    """Pieces of nights, of equal length. Each array is by piece and then by epoch."""

    inputs: Inputs
    targets: FloatArray
    """Each class's probability times the night's weight. All 0 for an unscored epoch."""


@dataclass(frozen=True)
class _Piece:
    inputs: Inputs
    targets: FloatArray


def shuffled_buffers(nights: Sequence[int], rng: np.random.Generator) -> list[list[int]]:
    """One pass over the nights at these positions, as the groups that are in memory together."""
    starts = rng.permutation(range(0, len(nights), _NIGHTS_PER_BLOCK))
    buffers = []
    for first in range(0, len(starts), _BLOCKS_PER_BUFFER):
        buffer: list[int] = []
        for start in starts[first : first + _BLOCKS_PER_BUFFER]:
            buffer += nights[start : start + _NIGHTS_PER_BLOCK]
        buffers.append(buffer)
    return buffers


@dataclass(frozen=True)
class BatchMaker:
    """Reads nights, augments them, and cuts them into pieces of two hours."""

    training: Training
    task: str
    """The task whose classes the network learns."""
    layout: Layout
    scaler: Scaler | None
    constants: InputConstants
    batch_size: int
    augment: bool

    def batches(
        self, nights: Sequence[int], rng: np.random.Generator
    ) -> Iterator[tuple[float, Batch]]:
        """Each batch of these nights, after the share of their batches that came before it."""
        pieces = []
        for night in nights:
            pieces += self._pieces(night, rng)
        order = rng.permutation(len(pieces))
        for first in range(0, len(order), self.batch_size):
            chosen = [pieces[index] for index in order[first : first + self.batch_size]]
            yield first / len(order), _stacked(chosen)

    def _pieces(self, night: int, rng: np.random.Generator) -> list[_Piece]:
        signals = self.layout.signals(self.training.nights[night])
        if self.augment:
            signals = augmented(signals, self.layout, rng)
        inputs = to_inputs(signals, self.scaler, self.constants)
        if self.augment:
            shift_features(inputs, rng)
        targets = np.nan_to_num(self.training.targets(night, self.task))
        targets *= self.training.weight_of(night)

        # The cuts fall elsewhere in every pass. A piece that would overhang is moved inwards.
        last_start = max(len(targets) - _EPOCHS_PER_PIECE, 0)
        offset = rng.integers(_EPOCHS_PER_PIECE) - _EPOCHS_PER_PIECE // 2
        n_pieces = max(round(len(targets) / _EPOCHS_PER_PIECE), 1)
        starts = offset + np.linspace(0, last_start, n_pieces).astype(int)
        pieces = []
        for start in np.clip(starts, 0, last_start):
            epochs = slice(start, start + _EPOCHS_PER_PIECE)
            if targets[epochs].any():
                cut = {name: values[epochs] for name, values in inputs.items()}
                pieces.append(_Piece(cut, targets[epochs]))
        return pieces


def _stacked(pieces: list[_Piece]) -> Batch:
    inputs = {name: _padded([piece.inputs[name] for piece in pieces]) for name in pieces[0].inputs}
    return Batch(inputs, _padded([piece.targets for piece in pieces]))


def _padded(arrays: list[FloatArray]) -> FloatArray:
    """Stacked, with missing epochs after any that is shorter than the others."""
    n_epochs = max(len(array) for array in arrays)
    stacked = np.zeros((len(arrays), n_epochs, *arrays[0].shape[1:]), dtype=np.float32)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked

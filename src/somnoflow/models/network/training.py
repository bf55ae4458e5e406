"""The network's training loop, and the checkpoints that it resumes from."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from somnoflow.models.network import layers
from somnoflow.models.network.batches import BatchMaker, shuffled_buffers
from somnoflow.models.network.inputs import to_inputs
from somnoflow.models.network.layers import Architecture, Weights
from somnoflow.support.arrays import FloatArray

# About a minute of training at the default size.
NIGHTS_PER_CHECKPOINT = 1000
_WARM_UP_SHARE = 0.05
_TEMPERATURE_LIMITS = (0.5, 4.0)


@dataclass(frozen=True)
class Phase:
    """Some passes over some nights. The learning rate rises to its peak, then falls to zero."""

    nights: Sequence[int]
    passes: int
    peak_learning_rate: float
    calibration_nights: Sequence[int] = ()
    """The temperature is fitted on these at the phase's end. They must not have been learned."""
    replayed: Sequence[int] = ()
    """Each pass also takes `n_replayed` of these nights, drawn anew."""
    n_replayed: int = 0

    def nights_of_a_pass(self, rng: np.random.Generator) -> list[int]:
        drawn = rng.permutation(self.replayed)[: self.n_replayed]
        return sorted([*self.nights, *drawn.tolist()])

    def learning_rate(self, share_done: float) -> float:
        warm_up = min(0.1 + share_done / _WARM_UP_SHARE, 1)
        return float(self.peak_learning_rate * warm_up * (1 + np.cos(np.pi * share_done)) / 2)


@dataclass(frozen=True)
class Progress:
    """All that is needed to go on with a fit."""

    weights: Weights
    temperature: float = 1.0
    rounds_done: int = 0
    optimiser: dict[str, FloatArray] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        """As NumPy's `.npz`, which holds only arrays."""
        arrays = {f"weights/{name}": array for name, array in self.weights.items()}
        arrays |= {f"optimiser/{name}": array for name, array in self.optimiser.items()}
        arrays["temperature"] = np.array(self.temperature)
        arrays["rounds_done"] = np.array(self.rounds_done)
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Progress":
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:

            def under(prefix: str) -> dict[str, FloatArray]:
                keys = [key for key in arrays if key.startswith(prefix)]
                return {key.removeprefix(prefix): arrays[key] for key in keys}

            return cls(
                weights=under("weights/"),
                temperature=float(arrays["temperature"]),
                rounds_done=int(arrays["rounds_done"]),
                optimiser=under("optimiser/"),
            )


@dataclass(frozen=True)
class _Round:
    """Learning from one buffer of nights. A fit can be resumed between two rounds."""

    phase: Phase
    nights: list[int]
    index: int
    n_rounds: int
    """The index and the count are within the phase."""


def train(
    start: Progress,
    phases: Sequence[Phase],
    maker: BatchMaker,
    architecture: Architecture,
    dropout: float,
) -> Progress:
    """Run the phases from `start`, or from the training's checkpoint if it has one."""
    from somnoflow.models.network.torch_model import TorchNetwork

    checkpoints = maker.training.checkpoints
    seed = maker.training.seed
    saved = checkpoints.load() if checkpoints else None
    if saved:
        start = Progress.from_bytes(saved)
    network = TorchNetwork(start.weights, architecture, dropout)
    network.restore_optimiser(start.optimiser)

    temperature = start.temperature
    n_unsaved = 0
    for number, current in enumerate(_rounds(phases, seed), start=1):
        if number <= start.rounds_done:
            continue
        # Each round has a generator of its own, so a resumed fit draws what an unbroken one does.
        rng = np.random.default_rng([seed, number])
        for share_of_round, batch in maker.batches(current.nights, rng):
            share_done = (current.index + share_of_round) / current.n_rounds
            network.step(batch, current.phase.learning_rate(share_done), rng)
        calibration_nights = current.phase.calibration_nights
        if calibration_nights and current.index == current.n_rounds - 1:
            temperature = _best_temperature(
                network.weights(), architecture, maker, calibration_nights
            )

        n_unsaved += len(current.nights)
        if checkpoints and n_unsaved >= NIGHTS_PER_CHECKPOINT:
            progress = Progress(network.weights(), temperature, number, network.optimiser_state())
            checkpoints.save(progress.to_bytes())
            n_unsaved = 0
    return Progress(network.weights(), temperature)


def _rounds(phases: Sequence[Phase], seed: int) -> Iterator[_Round]:
    rng = np.random.default_rng([seed, 0])
    for phase in phases:
        buffers = []
        for _ in range(phase.passes):
            buffers += shuffled_buffers(phase.nights_of_a_pass(rng), rng)
        for index, nights in enumerate(buffers):
            yield _Round(phase, nights, index, len(buffers))


def _best_temperature(
    weights: Weights, architecture: Architecture, maker: BatchMaker, nights: Sequence[int]
) -> float:
    """The divisor of the scores that makes these nights' stages likeliest."""
    by_night = []
    for night in nights:
        signals = maker.layout.signals(maker.training.nights[night])
        inputs = to_inputs(signals, maker.scaler, maker.constants)
        by_night.append(layers.logits(weights, architecture, inputs))
    logits = np.concatenate(by_night).astype(np.float64)
    targets = np.concatenate([maker.training.targets(night, maker.task) for night in nights])

    def cross_entropy(temperature: float) -> float:
        return -np.nansum(targets * scipy.special.log_softmax(logits / temperature, axis=1))

    best = scipy.optimize.minimize_scalar(
        cross_entropy, bounds=_TEMPERATURE_LIMITS, method="bounded"
    )
    return float(best.x)

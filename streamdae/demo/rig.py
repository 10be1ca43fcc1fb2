"""The demo's plant: a pump fills one tank, which drains through a valve into a second with its own valve."""

import numpy as np

from streamdae.simulation import binary_inputs, two_tank

TAG_UNITS = {"q": "L/s", "q1": "L/s", "q2": "L/s", "h1": "m", "h2": "m"}
BLOCK_ROWS = 10
BIASED_TAG, BIAS = "h1", 0.6
CLEAN_RESISTANCE = 1.5

_MEAN_FLOW, _FLOW_SWING = 2.5, 1.5
# A valve that fouled much faster would break the working model between two refits, which is a fault.
_FOULING_PER_ROW, _WORST_FOULING = 7e-6, 0.03
_SEED = 1


class Rig:
    """Gives a row for each second from `start`. Set `biased` or `fouling` to make trouble."""

    def __init__(self, start: int) -> None:
        self.biased = self.fouling = False
        self._time, self._fouled = start, 0.0
        self._rng = np.random.default_rng(_SEED)
        _, self._levels = two_tank().respond(np.full((100, 1), _MEAN_FLOW))

    def next_block(self) -> list[dict[str, float]]:
        """The next BLOCK_ROWS messages, during which the pump holds one of its two speeds."""
        if self.fouling:
            self._fouled = min(self._fouled + _FOULING_PER_ROW * BLOCK_ROWS, _WORST_FOULING)
        plant = two_tank(r2=CLEAN_RESISTANCE * (1 + self._fouled))
        flow = _MEAN_FLOW + _FLOW_SWING * binary_inputs(BLOCK_ROWS, 1, self._rng, hold=BLOCK_ROWS)
        truth, self._levels = plant.respond(flow, self._levels)
        readings = plant.measure(truth, self._rng)
        readings[:, plant.names.index(BIASED_TAG)] += BIAS * self.biased
        first, self._time = self._time, self._time + BLOCK_ROWS
        return [
            {"timestamp": first + second, **dict(zip(plant.names, row, strict=True))}
            for second, row in enumerate(readings.round(4).tolist())
        ]

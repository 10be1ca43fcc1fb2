"""The paper's two plants, for the demo, the examples and the tests."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from streamdae.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Plant:
    """x(t+1) = A x(t) + B u(t), y(t) = C x(t) + D u(t). Its tags are the inputs, then the outputs."""

    names: tuple[str, ...]
    a: FloatArray
    b: FloatArray
    c: FloatArray
    d: FloatArray
    noise_variances: FloatArray

    @property
    def n_inputs(self) -> int:
        return int(self.b.shape[1])

    @property
    def noise(self) -> FloatArray:
        """Each sensor's noise standard deviation."""
        return np.sqrt(self.noise_variances)

    def respond(self, inputs: FloatArray, state: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """The true values of every tag, and the state to go on from."""
        states = np.vstack((np.zeros(len(self.a)) if state is None else state, inputs @ self.b.T))
        # Doubling: after each pass a state holds the effect of twice as many earlier inputs.
        power, reach = self.a, 1
        while reach < len(states) and np.abs(power).max(initial=0) > 1e-20:
            states[reach:] += states[:-reach] @ power.T
            power, reach = power @ power, 2 * reach
        return np.hstack((inputs, states[:-1] @ self.c.T + inputs @ self.d.T)), states[-1]

    def measure(self, truth: FloatArray, rng: np.random.Generator) -> FloatArray:
        return truth + self.noise * rng.standard_normal(truth.shape)

    def sample(self, n_rows: int, seed: int | np.random.Generator) -> FloatArray:
        """Noisy rows under the paper's full-band random binary inputs."""
        rng = np.random.default_rng(seed)
        return self.measure(self.respond(binary_inputs(n_rows, self.n_inputs, rng))[0], rng)


def binary_inputs(n_rows: int, n_inputs: int, rng: np.random.Generator, hold: int = 1) -> FloatArray:
    """Random ±1 signals that may switch every `hold` rows."""
    levels = rng.choice([-1.0, 1.0], (-(-n_rows // hold), n_inputs))
    return np.repeat(levels, hold, axis=0)[:n_rows]


def two_tank(r1: float = 0.75, r2: float = 1.5) -> Plant:
    """The paper's (5.2) and (5.3) with valve resistances `r1` and `r2`, sampled each second."""
    area1, area2 = 1.1, 2.4
    rates = [[-1 / (area1 * r1), 0, 1 / area1], [1 / (area2 * r1), -1 / (area2 * r2), 0], [0, 0, 0]]
    held = np.asarray(expm(np.array(rates)), dtype=np.float64)
    return Plant(
        names=("q", "q1", "q2", "h1", "h2"),
        a=held[:2, :2],
        b=held[:2, 2:],
        c=np.array([[1 / r1, 0], [0, 1 / r2], [1, 0], [0, 1]]),
        d=np.zeros((4, 1)),
        noise_variances=np.array([0.100, 0.053, 0.011, 0.030, 0.024]),
    )


def fourth_order() -> Plant:
    """The paper's (5.1): two inputs, two outputs and no algebraic constraint."""
    return Plant(
        names=("u1", "u2", "y1", "y2"),
        a=0.67 * np.array([[1.0, 1, 0, 0], [-1, 1, 0, 0], [0, 0, -1, -1], [0, 0, 1, -1]]),
        b=np.array([[0.6598, 1.9698, 4.3171, -2.6436], [-0.5256, 0.4845, -0.4879, -0.3416]]).T,
        c=np.array([[-0.5749, 1.0751, -0.5225, 0.1830], [2.4027, 0.7543, -0.2159, 0.0982]]),
        d=np.array([[-0.7139, -0.1174], [0.3131, -0.2876]]),
        noise_variances=np.array([0.100, 0.099, 6.826, 15.577]),
    )

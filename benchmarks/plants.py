"""Plants whose truth is known: random ones, and the two tanks with the paper's assumptions broken."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from streamdae.simulation import Plant, binary_inputs, two_tank

PAPER_ROWS = 6095


def found_structure(model):
    return model.n_algebraic, model.n_differential, model.order, model.n_inputs


def true_structure(plant):
    """(m_a, m_d, n_d, ℓ)"""
    rank = int(np.linalg.matrix_rank(plant.c)) if plant.c.size else 0
    return len(plant.c) - rank, rank, len(plant.a), plant.n_inputs


def signal_factor(plant, length):
    """F with full column rank, such that F Fᵀ is the covariance of `length` stacked true rows."""
    order, n_inputs = plant.b.shape
    state = np.zeros((order, order + length * n_inputs))
    if order:
        values, vectors = np.linalg.eigh(solve_discrete_lyapunov(plant.a, plant.b @ plant.b.T))
        state[:, :order] = vectors * np.sqrt(np.maximum(values, 0))
    blocks = []
    for lag in range(length):
        inputs = np.eye(n_inputs, state.shape[1], order + lag * n_inputs)
        blocks += [inputs, plant.c @ state + plant.d @ inputs]
        state = plant.a @ state + plant.b @ inputs
    return np.vstack(blocks)


def at_snr(plant, snr):
    return replace(plant, noise_variances=(signal_factor(plant, 1) ** 2).sum(axis=1) / snr)


def weakest_mode(plant, length):
    """The smallest signal eigenvalue at this stacking length, in noise variances."""
    factor = signal_factor(plant, length) / np.tile(plant.noise, length)[:, None]
    return np.linalg.svd(factor, compute_uv=False)[-1] ** 2


def plant_with(rng, n_algebraic, n_differential, order, n_inputs, snr=10.0):
    """A stable plant of this structure, with poles of modulus 0.2 to 0.9."""
    blocks, left = [], order
    while left:
        radius, angle = rng.uniform(0.2, 0.9), rng.uniform(0.2, np.pi - 0.2)
        pair = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        blocks.append(radius * np.array(pair if left > 1 and rng.random() < 0.5 else [[rng.choice([-1, 1])]]))
        left -= len(blocks[-1])
    n_outputs = n_algebraic + n_differential
    plant = Plant(
        names=(*(f"u{i + 1}" for i in range(n_inputs)), *(f"y{i + 1}" for i in range(n_outputs))),
        a=block_diag(*blocks) if order else np.zeros((0, 0)),
        b=rng.standard_normal((order, n_inputs)),
        c=rng.standard_normal((n_outputs, n_differential)) @ rng.standard_normal((n_differential, order)),
        d=rng.standard_normal((n_outputs, n_inputs)) * (not order or rng.random() < 0.5),
        noise_variances=np.ones(n_inputs + n_outputs),
    )
    return at_snr(plant, snr)


def random_plant(rng, n_tags, snr=10.0):
    """An index-0 or index-1 plant whose weakest mode is at least at noise level at every stacking length."""
    while True:
        n_inputs = int(rng.integers(1, min(n_tags // 2, 4) + 1))
        n_outputs = n_tags - n_inputs
        n_differential = n_outputs if rng.random() < 0.5 else int(rng.integers(1, n_outputs + 1))
        order = n_differential + int(rng.integers(0, 4))
        plant = plant_with(rng, n_outputs - n_differential, n_differential, order, n_inputs, snr)
        if all(weakest_mode(plant, length) >= 1 for length in range(1, order + 2)):
            return plant


def wide_plant(rng, n_tags):
    """A fifth of the tags are inputs, and a fifth are first-order states."""
    fifth = n_tags // 5
    plant = plant_with(rng, n_tags - 2 * fifth, fifth, fifth, fifth)
    # Large square random matrices are nearly singular, which would hide a state.
    return at_snr(replace(plant, b=np.linalg.qr(plant.b)[0], c=rng.standard_normal(plant.c.shape)), 10)


def disguised(rows, rng):
    """The columns shuffled, scaled by 1e-4 to 1e4, and offset by up to a thousand times their scale."""
    n_tags = rows.shape[1]
    shuffled = rows[:, rng.permutation(n_tags)]
    return (shuffled + rng.uniform(-1e3, 1e3, n_tags)) * 10 ** rng.uniform(-4, 4, n_tags)


def with_slow_inputs(plant, n_rows, seed, hold):
    rng = np.random.default_rng(seed)
    return plant.measure(plant.respond(binary_inputs(n_rows, plant.n_inputs, rng, hold))[0], rng)


def with_process_noise(plant, n_rows, seed, size):
    """Each state is also driven by white noise of standard deviation `size`, which no tag measures."""
    rng = np.random.default_rng(seed)
    order, n_inputs = plant.b.shape
    disturbed = replace(
        plant, b=np.hstack((plant.b, size * np.eye(order))), d=np.pad(plant.d, ((0, 0), (0, order)))
    )
    inputs = np.hstack((binary_inputs(n_rows, n_inputs, rng), rng.standard_normal((n_rows, order))))
    truth = disturbed.respond(inputs)[0]
    return plant.measure(np.delete(truth, np.s_[n_inputs : n_inputs + order], axis=1), rng)


def two_tank_in_closed_loop(n_rows, seed, gain=0.8):
    """The inflow is a random binary demand less `gain` times the second level's noisy reading."""
    plant, rng = two_tank(), np.random.default_rng(seed)
    noise = plant.noise * rng.standard_normal((n_rows, 5))
    demand = binary_inputs(n_rows, 1, rng) - gain * noise[:, 4:]
    truth = replace(plant, a=plant.a - gain * plant.b @ plant.c[3:]).respond(demand)[0]
    truth[:, 0] -= gain * truth[:, 4]
    return truth + noise

import numpy as np
import pytest
from scipy import signal

from benchmarks import plants
from benchmarks.plants import PAPER_ROWS
from streamdae import DataError, identify
from streamdae.simulation import binary_inputs, fourth_order, two_tank

TANKS = two_tank()
ROWS = TANKS.sample(PAPER_ROWS, 0)


@pytest.fixture(scope="module")
def model():
    return identify(ROWS, TANKS.names)


@pytest.mark.parametrize("plant", [TANKS, fourth_order(), plants.random_plant(np.random.default_rng(4), 9)])
def test_the_system_responds_as_the_plant_does(plant):
    rng = np.random.default_rng(0)
    order, scales = rng.permutation(len(plant.names)), 10 ** rng.uniform(-3, 3, len(plant.names))
    rows = (plant.sample(PAPER_ROWS, rng) + 9) * scales
    found = identify(rows[:, order], [plant.names[tag] for tag in order])
    system = found.state_space(plant.names[: plant.n_inputs])
    assert isinstance(system, signal.StateSpace)
    assert system.dt == 1

    truth = plant.respond(binary_inputs(300, plant.n_inputs, rng))[0] * scales
    expected = truth[:, order[order >= plant.n_inputs]]
    response = signal.dlsim(system, truth[:, : plant.n_inputs])[1]
    assert ((response - expected).std(axis=0) < 0.08 * expected.std(axis=0)).all()


def test_poles_and_zeros_of_the_fourth_order_plant():
    plant = fourth_order()
    system = identify(plants.at_snr(plant, 1e6).sample(PAPER_ROWS, 0), plant.names).state_space(["u1", "u2"])
    np.testing.assert_allclose(system.poles, 0.67 * np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]), atol=1e-3)
    np.testing.assert_allclose(system.zeros, [-2.602 - 1.412j, -2.602 + 1.412j, -1.085, 3.067], atol=0.01)


def test_the_two_tanks_have_one_causal_input_and_no_zeros(model):
    assert model.causal_inputs() == [("q",)]
    assert len(model.state_space("q").zeros) == 0


@pytest.mark.parametrize("inputs", [["h1"], ["q1"], ["h2"], ["q", "h1"], []])
def test_a_partition_that_is_not_causal_is_refused(model, inputs):
    with pytest.raises(DataError, match=r"not causal.*Causal choices of inputs: q$"):
        model.state_space(inputs)


def test_a_copy_of_the_input_serves_as_the_input(model):
    rows = np.column_stack((ROWS, 2 * ROWS[:, 0], np.ones(PAPER_ROWS)))
    system = identify(rows, [*TANKS.names, "twice", "still"]).state_space(["twice"])
    plain = model.state_space(["q"])
    np.testing.assert_allclose((system.C @ system.B)[1:5], plain.C @ plain.B / 2, atol=1e-6)
    np.testing.assert_allclose(system.D[[0, 5], 0], [0.5, 0], atol=1e-9)


def test_the_bootstrap_agrees_with_the_formulas_and_the_spread_over_seeds(model):
    found = model.bootstrap(ROWS, ["q"])
    for equation in model.equations():
        for tag, interval in equation.intervals.items():
            assert np.ptp(found.coefficients[equation.dependent][tag]) == pytest.approx(
                np.ptp(interval), rel=0.4
            )
    poles = [identify(TANKS.sample(PAPER_ROWS, seed)).state_space([0]).poles.real for seed in range(40)]
    widths = [np.ptp(pole.real) for pole in found.poles]
    np.testing.assert_allclose(widths, 2 * 1.96 * np.std(poles, axis=0), rtol=0.4)
    assert found.zeros == []


def test_the_bootstrap_gives_zeros_and_is_repeatable():
    rows = fourth_order().sample(PAPER_ROWS, 0)
    found = identify(rows)
    first = found.bootstrap(rows, [0, 1], runs=50)
    assert first == found.bootstrap(rows, [0, 1], runs=50)
    assert [zero.real[0] < zero.value.real < zero.real[1] for zero in first.zeros] == [True] * 4


def test_the_bootstrap_refuses_what_it_cannot_do(model):
    with pytest.raises(DataError, match="at least 410"):
        model.bootstrap(ROWS[:200])
    with pytest.raises(DataError, match="runs"):
        model.bootstrap(ROWS, runs=1)
    with pytest.raises(DataError, match="needs an exact model"):
        identify(ROWS, lags=1).bootstrap(ROWS)

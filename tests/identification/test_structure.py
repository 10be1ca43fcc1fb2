"""Plants that obey the paper's assumptions."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import plants
from benchmarks.plants import PAPER_ROWS, found_structure, true_structure
from streamdae import identify
from streamdae.identification.covariance import stacked
from streamdae.simulation import binary_inputs, fourth_order, two_tank


@pytest.mark.parametrize(
    ("plant", "lags", "structure", "counts", "kernel_shape"),
    [
        (fourth_order(), 11, (0, 2, 4, 2), {1: 0, 6: 8, 11: 18}, (6, 20)),
        (two_tank(), 9, (2, 2, 2, 1), {1: 2, 6: 22, 9: 34}, (10, 15)),
    ],
)
def test_the_papers_counts(plant, lags, structure, counts, kernel_shape):
    model = identify(plant.sample(PAPER_ROWS, 0), lags=lags)
    assert (model.verdict, found_structure(model), model.index) == ("exact", structure, min(structure[0], 1))
    assert {length: model.spectra[length - 1].n_constraints for length in counts} == counts
    assert model.dynamic_kernel.shape == kernel_shape
    assert model.exact_part.n_constraints == counts[lags]


@pytest.mark.parametrize("plant", [two_tank(), fourth_order()])
def test_noise_variances_and_their_errors_over_seeds(plant):
    models = [identify(plant.sample(PAPER_ROWS, seed)) for seed in range(60)]
    assert {found_structure(model) for model in models} == {true_structure(plant)}
    scores = np.array([(m.noise_variances - plant.noise_variances) / m.noise_variance_errors for m in models])
    assert np.abs(scores.mean(axis=0)).max() < 0.5
    assert 0.8 < scores.std() < 1.2


def test_a_poorly_determined_variance_shows_in_its_error_and_the_notes():
    plant = fourth_order()
    model = identify(plant.sample(PAPER_ROWS, 0), plant.names)
    relative = model.noise_variance_errors / plant.noise_variances
    assert relative[1] > 0.4 > 4 * relative[[0, 2, 3]].max()
    assert any("poorly determined" in note and "u2" in note for note in model.notes)


def test_random_plants_in_disguise():
    right = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        plant = plants.random_plant(rng, 3 + seed % 10)
        model = identify(plants.disguised(plant.sample(PAPER_ROWS, rng), rng))
        right.append(found_structure(model) == true_structure(plant))
    assert np.mean(right) >= 0.97


def test_results_do_not_depend_on_column_order_or_units():
    plant = two_tank()
    rows = plant.sample(PAPER_ROWS, 1)
    order, scales = [3, 0, 4, 2, 1], np.array([1e-4, 1e4, 1, 30, 1e-2])
    plain = identify(rows, plant.names)
    other = identify((rows[:, order] + 500) * scales, [plant.names[tag] for tag in order])
    np.testing.assert_allclose(other.noise_variances / scales**2, plain.noise_variances[order], rtol=1e-6)
    np.testing.assert_allclose(other.spectra[-1].eigenvalues, plain.spectra[-1].eigenvalues, rtol=1e-6)
    assert [e.dependent for e in other.equations()] == [e.dependent for e in plain.equations()]


@pytest.mark.parametrize("plant", [two_tank(), fourth_order()])
@pytest.mark.parametrize("snr", [3, 1e4, 1e9, 1e40])
def test_from_noisy_to_noise_free(plant, snr):
    model = identify(plants.at_snr(plant, snr).sample(PAPER_ROWS, 0))
    assert (model.verdict, found_structure(model)) == ("exact", true_structure(plant))


@pytest.mark.parametrize(("plant", "lags"), [(two_tank(), None), (fourth_order(), None), (fourth_order(), 4)])
def test_kernels_annihilate_the_true_signals_in_their_own_units(plant, lags):
    rng = np.random.default_rng(2)
    scales = 10.0 ** np.arange(len(plant.names))
    truth = plant.respond(binary_inputs(PAPER_ROWS, plant.n_inputs, rng))[0]
    model = identify(plant.measure(truth, rng) * scales + 7, lags=lags)
    centred, length = truth * scales + 7 - model.means, model.order + 1
    assert np.linalg.matrix_rank(model.dynamic_kernel) == len(model.dynamic_kernel)
    # The rows are scaled so that the noise leaves residuals of variance one.
    assert (stacked(centred, length) @ model.dynamic_kernel.T).std(axis=0).max() < 0.3
    assert (centred @ model.algebraic_kernel.T).std(axis=0).max(initial=0) < 0.15


@pytest.mark.parametrize(
    ("structure", "verdict"),
    [
        ((4, 0, 0, 2), "exact"),
        ((2, 0, 0, 1), "exact"),
        ((1, 0, 0, 1), "approximate"),
        ((1, 0, 0, 2), "approximate"),
    ],
)
def test_static_plants_are_exact_only_if_their_variances_are_identifiable(structure, verdict):
    plant = plants.plant_with(np.random.default_rng(3), *structure)
    model = identify(plant.sample(PAPER_ROWS, 0), plant.names)
    assert (model.verdict, found_structure(model)) == (verdict, structure)
    assert any("not identifiable" in note for note in model.notes) == (verdict == "approximate")
    np.testing.assert_allclose(
        model.state_space(plant.names[: plant.n_inputs]).D, plant.d, rtol=0.25, atol=0.05
    )


def test_a_high_order_with_one_output_gets_more_lags():
    delays = np.eye(9, k=-1)
    delays[0, -1] = 0.7
    plant = replace(
        two_tank(), names=("u", "y"), a=delays, b=np.eye(9, 1), c=np.eye(1, 9, 8), d=np.zeros((1, 1))
    )
    model = identify(plants.at_snr(plant, 30).sample(PAPER_ROWS, 0))
    assert (found_structure(model), model.lags) == ((0, 1, 9, 1), 20)


def test_a_state_that_one_row_hides_is_not_taken_for_an_algebraic_constraint():
    plant = replace(
        two_tank(),
        names=("u", "y1", "y2"),
        a=np.array([[0.0, 0], [1, 0.5]]),
        b=np.eye(2, 1),
        c=np.array([[0, 1], [0.1, 1]]),
        d=np.zeros((2, 1)),
    )
    plant = plants.at_snr(plant, 10)
    assert plants.weakest_mode(plant, 1) < 0.05
    assert found_structure(identify(plant.sample(PAPER_ROWS, 0))) == (0, 2, 2, 1)


def test_fifty_tags():
    plant = plants.wide_plant(np.random.default_rng(0), 50)
    model = identify(plant.sample(3000, 0))
    assert (found_structure(model), model.lags) == (true_structure(plant), 6)

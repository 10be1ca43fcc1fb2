"""The two simulation studies of Das and Narasimhan's paper: `python examples/paper_studies.py`."""

import numpy as np

import streamdae
from streamdae.simulation import fourth_order, two_tank

ROWS = 6095


def study(title, plant, lags):
    print(f"\n=== {title} ===\n")
    rows = plant.sample(ROWS, seed=0)
    model = streamdae.identify(rows, plant.names, lags=lags)
    print(model)
    print("\nTrue noise variances:", plant.noise_variances)
    counts = {spectrum.length: spectrum.n_constraints for spectrum in model.spectra}
    print("Constraints at each stacking length:", counts)
    print("Shape of the minimal dynamic kernel:", model.dynamic_kernel.shape)
    print("Causal choices of inputs:", model.causal_inputs())

    intervals = model.bootstrap(rows, inputs=plant.names[: plant.n_inputs])
    print("\nWith 95% intervals from 200 bootstrap runs")
    for equation in model.equations():
        for tag, (low, high) in intervals.coefficients[equation.dependent].items():
            print(
                f"  {equation.dependent} on {tag}: {equation.coefficients[tag]:.3f} ({low:.3f} to {high:.3f})"
            )
    for kind, roots in (("pole", intervals.poles), ("zero", intervals.zeros)):
        for root in roots:
            print(f"  {kind} {root.value:.3f} ± {np.ptp(root.real) / 2:.3f} ± {np.ptp(root.imag) / 2:.3f}j")
    print("True poles:", np.sort(np.linalg.eigvals(plant.a)).round(3))


if __name__ == "__main__":
    study("Index 0: the fourth-order process", fourth_order(), lags=11)
    study("Index 1: the two tanks", two_tank(), lags=9)

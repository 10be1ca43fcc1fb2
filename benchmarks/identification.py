"""How often identification is right, and where it stops working: `python -m benchmarks.identification`."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.linalg import null_space
from threadpoolctl import threadpool_limits

from benchmarks import plants
from benchmarks.plants import PAPER_ROWS, found_structure, true_structure
from streamdae import identify
from streamdae.simulation import fourth_order, two_tank

PAPER_PLANTS = {"two-tank": two_tank(), "fourth-order": fourth_order()}


def table(title, head, rows):
    print(f"\n## {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def share(hits):
    return f"{np.mean(hits):.1%}"


def span(hits):
    """The lowest and the highest share among the columns."""
    shares = np.mean(hits, axis=0)
    return f"{shares.min():.1%} to {shares.max():.1%}"


def is_right(model, plant):
    return model.verdict == "exact" and found_structure(model) == true_structure(plant)


def variances_covered(model, plant):
    return np.abs(model.noise_variances - plant.noise_variances) < 1.96 * model.noise_variance_errors


def coefficients_covered(model, plant):
    equations = model.equations()
    kernel = null_space(plants.signal_factor(plant, 1).T, 1e-9).T
    truth = -np.linalg.solve(kernel[:, model.columns_of(e.dependent for e in equations)], kernel)
    return [
        low < row[plant.names.index(tag)] < high
        for equation, row in zip(equations, truth, strict=True)
        for tag, (low, high) in equation.intervals.items()
    ]


def poles_and_gain(system):
    """The two-tank plant's poles, and its steady gain from q to q2."""
    a, b, c, d = system
    return [*np.sort(np.linalg.eigvals(a).real), (c @ np.linalg.solve(np.eye(len(a)) - a, b) + d)[1, 0]]


def paper_targets(seeds):
    for name, plant in PAPER_PLANTS.items():
        models = [identify(plant.sample(PAPER_ROWS, seed), plant.names) for seed in seeds]
        yield f"{name}: structure right", "at least 99%", share([is_right(m, plant) for m in models])
        models = [model for model in models if is_right(model, plant)]
        covered = [variances_covered(model, plant) for model in models]
        yield f"{name}: variance intervals cover, by tag", "90 to 98%", span(covered)
        if name == "two-tank":
            yield from two_tank_targets(plant, models)


def two_tank_targets(plant, models):
    covered = [coefficients_covered(model, plant) for model in models]
    yield "two-tank: coefficient intervals cover, by term", "90 to 98%", span(covered)
    systems = [model.state_space(["q"]) for model in models]
    errors = np.array([poles_and_gain((s.A, s.B, s.C, s.D)) for s in systems])
    errors -= poles_and_gain((plant.a, plant.b, plant.c, plant.d))
    for label, column in zip(("pole 0.298", "pole 0.757", "gain q→q2"), errors.T, strict=True):
        yield f"two-tank: bias of {label}", "under 0.01", f"{column.mean():+.4f} (spread {column.std():.4f})"


def random_targets(seeds):
    right, variances, coefficients = [], [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        plant = plants.random_plant(rng, 3 + seed % 10)
        rows = plant.sample(PAPER_ROWS, rng)
        right.append(is_right(identify(plants.disguised(rows, rng)), plant))
        if is_right(model := identify(rows, plant.names), plant):
            variances.extend(variances_covered(model, plant))
            coefficients.extend(coefficients_covered(model, plant) if model.n_algebraic else [])
    yield "random plants, disguised: structure right", "at least 97%", share(right)
    yield "random plants: variance intervals cover", "90 to 98%", share(variances)
    yield "random plants: coefficient intervals cover", "90 to 98%", share(coefficients)


def bootstrap_targets(seeds):
    plant, covered = two_tank(), []
    poles = np.sort(np.linalg.eigvals(plant.a))
    for seed in seeds:
        rows = plant.sample(PAPER_ROWS, seed)
        found = identify(rows, plant.names).bootstrap(rows, ["q"], ["h1", "h2"])
        intervals = [*(pole.real for pole in found.poles), found.coefficients["h1"]["q1"]]
        covered += [low < true < high for (low, high), true in zip(intervals, [*poles, 0.75], strict=True)]
    yield "two-tank: bootstrap intervals cover the poles and h1's coefficient", "90 to 98%", share(covered)


def outcome(cases):
    """The shares that are right, that decline to be exact, and that are exact with another structure."""
    kinds = Counter()
    for plant, rows in cases:
        model = identify(rows)
        kinds["right" if is_right(model, plant) else "other" if model.verdict == "exact" else "declined"] += 1
        kinds["algebraic"] += model.n_algebraic == true_structure(plant)[0]
    total = kinds["right"] + kinds["declined"] + kinds["other"]
    shares = [f"{100 * kinds[kind] / total:.0f}" for kind in ("right", "declined", "other", "algebraic")]
    return f"{' / '.join(shares[:3])} ({shares[3]})"


def limits(seeds):
    def row(label, sample):
        cells = (outcome((plant, sample(plant, seed)) for seed in seeds) for plant in PAPER_PLANTS.values())
        return label, *cells

    for n_rows in (2000, 1000, 500, 200, 100):
        yield row(f"{n_rows:,} rows", lambda plant, seed, n=n_rows: plant.sample(n, seed))
    for snr in (1e12, 3, 2, 1, 0.5):
        yield row(f"SNR {snr:g}", lambda plant, seed, r=snr: plants.at_snr(plant, r).sample(PAPER_ROWS, seed))
    for hold in (2, 10, 20, 50):
        yield row(
            f"inputs held for {hold} rows",
            lambda plant, seed, k=hold: plants.with_slow_inputs(plant, PAPER_ROWS, seed, k),
        )
    for size in (0.02, 0.05, 0.2, 1, 3):
        yield row(
            f"process noise of {size:g} on each state",
            lambda plant, seed, s=size: plants.with_process_noise(plant, PAPER_ROWS, seed, s),
        )
    looped = outcome((two_tank(), plants.two_tank_in_closed_loop(PAPER_ROWS, seed)) for seed in seeds)
    yield "feedback from h2 to q", looped, ""


def wide_limits(seeds):
    def cases(n_tags, n_rows):
        for seed in seeds:
            plant = plants.wide_plant(np.random.default_rng(seed), n_tags)
            yield plant, plant.sample(n_rows, seed)

    for n_tags in (50, 200):
        yield n_tags, *(outcome(cases(n_tags, n_rows)) for n_rows in (1000, 2000, PAPER_ROWS, 20_000))


def verdicts(tables):
    counts = Counter(identify(rows).verdict for rows in tables)
    return [counts[verdict] for verdict in ("exact", "approximate", "none")]


def public_verdicts(folder, seeds):
    def skab(path):
        return np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 9))

    noise = (np.random.default_rng(seed).standard_normal((PAPER_ROWS, 2 + seed % 10)) for seed in seeds)
    yield "independent noise, 2 to 11 tags", *verdicts(noise)
    if folder:
        runs = [np.loadtxt(path) for path in sorted(folder.glob("tep/d*_te.dat"))]
        yield "Tennessee Eastman, each run", *verdicts([np.loadtxt(folder / "tep/d00.dat").T, *runs])
        choices = (np.random.default_rng(seed).permutation(52)[: 2 + seed % 10] for seed in seeds)
        yield (
            "Tennessee Eastman, 2 to 11 of the healthy run's tags",
            *verdicts(runs[0][:, c] for c in choices),
        )
        yield "SKAB, each run", *verdicts(map(skab, sorted(folder.glob("skab/*/*.csv"))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="for the paper's plants; others in proportion")
    parser.add_argument("--data", type=Path, help="a folder with the public sets tep/ and skab/")
    arguments = parser.parse_args()

    def seeds(proportion):
        return range(max(int(arguments.seeds * proportion), 2))

    head = "right / not exact / exact but different (algebraic count right), %"
    with threadpool_limits(1):
        targets = (*paper_targets(seeds(1)), *random_targets(seeds(5)), *bootstrap_targets(seeds(0.25)))
        table("Targets", ("Case", "Target", "Measured"), targets)
        table(f"Limits: {head}", ("Case", *PAPER_PLANTS), limits(seeds(0.25)))
        sizes = ("Tags", "1,000 rows", "2,000", "6,095", "20,000")
        table(f"Wide plants: {head}", sizes, wide_limits(seeds(0.05)))
        table("Verdicts", ("Data", "exact", "approximate", "none"), public_verdicts(arguments.data, seeds(1)))


if __name__ == "__main__":
    main()

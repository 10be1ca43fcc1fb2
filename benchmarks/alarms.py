"""Alarm figures on simulated plants, at default settings with adaptation on.

python -m benchmarks.alarms [--seeds 40] [--healthy-rows 1000000] [--plant NAME]
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from streamdae import Monitor
from streamdae.simulation import Plant, binary_inputs, fourth_order, two_tank

HISTORY, ONSET, LONG_AFTER = 6000, 500, 40_000


@dataclass(frozen=True)
class Rig:
    """A plant, and the ways in which it breaks the paper's assumptions."""

    plant: Plant
    hold: int = 1
    process_noise: float = 0.0
    feedback: float = 0.0  # from the last tag's reading to the input
    tails: float | None = None  # degrees of freedom of Student's t

    def run(self, n_rows, rng, amplitude=1.0, level=0.0, state=None):
        """Readings, true values and the last state."""
        plant = self.plant
        shape, (order, n_inputs) = (n_rows, len(plant.names)), plant.b.shape
        if self.tails:
            noise = plant.noise * rng.standard_t(self.tails, shape) * np.sqrt(1 - 2 / self.tails)
        else:
            noise = plant.noise * rng.standard_normal(shape)
        demand = level + amplitude * binary_inputs(n_rows, n_inputs, rng, self.hold)
        driven = replace(
            plant,
            a=plant.a - self.feedback * plant.b[:, :1] @ plant.c[-1:],
            b=np.hstack((plant.b, self.process_noise * np.eye(order))),
            d=np.pad(plant.d, ((0, 0), (0, order))),
        )
        inputs = np.hstack((demand - self.feedback * noise[:, -1:], rng.standard_normal((n_rows, order))))
        truth, state = driven.respond(inputs, state)
        truth = np.delete(truth, np.s_[n_inputs : n_inputs + order], axis=1)
        truth[:, 0] -= self.feedback * truth[:, -1]
        return truth + noise, truth, state


RIGS = {
    "two-tank": Rig(two_tank()),
    "index 0": Rig(fourth_order()),
    "process noise": Rig(two_tank(), process_noise=0.1),
    "closed loop": Rig(two_tank(), feedback=0.8),
    "slow inputs": Rig(two_tank(), hold=50),
    "heavy tails": Rig(two_tank(), tails=3),
}


class Trial:
    """One history, and any number of futures for the monitor that was fitted to it."""

    def __init__(self, rig, seed):
        self.rig, self.rng = rig, np.random.default_rng(seed)
        history, _, self.state = rig.run(HISTORY, self.rng)
        self.saved = Monitor(rig.plant.names).fit(history).to_bytes()

    def rows(self, count, rig=None, **inputs):
        return (rig or self.rig).run(count, self.rng, state=self.state, **inputs)[0]

    def watch(self, rows):
        monitor = Monitor.from_bytes(self.saved)
        return monitor, monitor.update_many(rows)


def raised(steps, *kinds):
    return [event.row for event in steps.events if event.action == "raised" and event.kind in kinds]


def share(outcomes):
    return f"{sum(map(bool, outcomes))} of {len(outcomes)}"


def healthy(trial, n_rows):
    _, steps = trial.watch(trial.rows(n_rows))
    faults = np.array(raised(steps, "fault"))
    late = int((faults >= n_rows // 2).sum())
    return (
        f"{len(faults)} fault ({len(faults) - late} + {late} by halves), "
        f"{len(raised(steps, 'drift'))} drift; {np.mean(steps.fault | steps.drift):.1e} of rows in alarm"
    )


def moved(trials):
    runs = [trial.watch(trial.rows(5000, amplitude=3, level=3))[1] for trial in trials]
    return f"no alarm in {share([not steps.events for steps in runs])}"


def bias(trials, deviations):
    delays, single, named, sized = [], [], [], []
    for trial in trials:
        plant = trial.rig.plant
        for tag, name in enumerate(plant.names):
            size = deviations * plant.noise[tag] * trial.rng.choice([-1, 1])
            rows = trial.rows(ONSET + 2000)
            rows[ONSET:, tag] += size
            monitor, early = trial.watch(rows[: ONSET + 300])
            first = next(iter(monitor.suspects), None)
            named.append(first and first.tag == name)
            sized.append(named[-1] and abs(first.size / size - 1) <= 0.15)
            alarms = raised(early, "fault", "drift") + raised(
                monitor.update_many(rows[ONSET + 300 :]), "fault", "drift"
            )
            delays.append(min((row - ONSET for row in alarms if row >= ONSET), default=np.inf))
            single.append(len(alarms) == 1)
    by_tag = "/".join(f"{delay:g}" for delay in np.median(np.reshape(delays, (len(trials), -1)), axis=0))
    return (
        f"median delay {np.median(delays):g} ({by_tag} by tag); one alarm {share(single)}; "
        f"right tag {share(named)}; size within 15% {share(sized)}"
    )


def ramp(trials):
    levels, first, lasting = [], [], []
    for number, trial in enumerate(trials):
        tag = number % len(trial.rig.plant.names)
        rows = trial.rows(LONG_AFTER + 5000)
        rows[:, tag] += trial.rig.plant.noise[tag] * np.arange(len(rows)) / 5000
        _, steps = trial.watch(rows)
        levels.append(min(raised(steps, "drift"), default=np.inf) / 5000)
        first.append(not raised(steps, "fault"))
        lasting.append(steps.fault[-1] or steps.drift[-1])
    return (
        f"drift alarm before one deviation {share(np.less(levels, 1))}, median {np.median(levels):.2f}; "
        f"no fault alarm {share(first)}; still in alarm {share(lasting)}"
    )


def lasting(trials, spoil):
    delays, held, counts, accepted = [], [], [], []
    for number, trial in enumerate(trials):
        rows = spoil(trial, number, LONG_AFTER + 3000)
        monitor, steps = trial.watch(rows[:LONG_AFTER])
        alarms = raised(steps, "fault", "drift")
        delays.append(min(alarms, default=np.inf))
        counts.append(len(alarms))
        held.append(steps.fault[-1] or steps.drift[-1])
        monitor.accept()
        after = monitor.update_many(rows[LONG_AFTER:])
        accepted.append(not (after.fault | after.drift).any())
    return (
        f"median delay {np.median(delays):g}; {np.mean(counts):.1f} alarms; still in alarm {share(held)}; "
        f"quiet once accepted {share(accepted)}"
    )


def with_bias(trial, number, count):
    rows, tag = trial.rows(count), number % len(trial.rig.plant.names)
    rows[:, tag] += trial.rig.plant.noise[tag]
    return rows


def with_valve(trial, number, count):
    plant = two_tank(r1=0.9) if number % 2 else two_tank(r2=1.8)
    return trial.rows(count, replace(trial.rig, plant=plant))


def lost_level(trials):
    ratios, found = [], []
    for trial in trials:
        plant = trial.rig.plant
        h1, q2 = plant.names.index("h1"), plant.names.index("q2")
        rows, truth, _ = trial.rig.run(6300, trial.rng, state=trial.state)
        rows[:, h1] = np.nan
        rows[6000:, q2] += 3 * plant.noise[q2]
        monitor, steps = trial.watch(rows)
        ratios.append(np.mean((steps.reconciled - truth)[20:6000, h1] ** 2) / plant.noise_variances[h1])
        found.append(steps.fault[-1] and monitor.suspects[0].tag == "q2")
    return f"estimate has {np.median(ratios):.2f} of the noise variance; bias on q2 found {share(found)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--healthy-rows", type=int, default=1_000_000)
    parser.add_argument("--plant", choices=RIGS, action="append")
    arguments = parser.parse_args()
    for name in arguments.plant or RIGS:
        rig = RIGS[name]
        trials = [Trial(rig, seed) for seed in range(arguments.seeds)]
        verdicts = [Monitor.from_bytes(trial.saved).model.verdict == "exact" for trial in trials]
        print(f"\n{name} (exact in {share(verdicts)})")
        print("  healthy:", healthy(trials[0], arguments.healthy_rows))
        print("  inputs larger and moved:", moved(trials))
        print("  bias of 1:", bias(trials, 1))
        print("  bias of 3:", bias(trials, 3))
        print("  ramp:", ramp(trials))
        print("  lasting bias of 1:", lasting(trials, with_bias))
        if "h1" in rig.plant.names:
            print("  valve +20%:", lasting(trials, with_valve))
            print("  h1 lost:", lost_level(trials), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

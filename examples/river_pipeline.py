"""The monitor among river's parts: a pipeline with a quantile filter, and a drift detector for each tag.

The two tanks run for 5,000 rows. From row 4,000 the level h1 reads 0.3 too high.
"""

from river import anomaly, compose, drift

from streamdae.river import Detector, Residuals
from streamdae.simulation import two_tank

ONSET = 4000


def plant_rows():
    plant = two_tank()
    rows = plant.sample(5000, seed=1)
    rows[ONSET:, plant.names.index("h1")] += 0.3
    return [{"shift": "night", **dict(zip(plant.names, row, strict=True))} for row in rows.tolist()]


def flag_rows(rows):
    detector = Detector()
    quantile_filter = anomaly.QuantileFilter(detector, q=0.999)
    model = compose.Discard("shift") | quantile_filter
    flagged = []
    for row in rows:
        flagged.append(quantile_filter.classify(model.score_one(row)))
        model.learn_one(row)
        for event in detector.step.events:
            print(f"Row {event.row}, {event.kind} {event.action}: {event.message}")
    before, after = sum(flagged[ONSET - 50 : ONSET]), sum(flagged[ONSET : ONSET + 50])
    print(f"The filter flagged {before} of the 50 rows before the bias, and {after} of the 50 after.")


def watch_residuals(rows):
    residuals = compose.Discard("shift") | Residuals()
    watchers = {}
    for number, row in enumerate(rows):
        for tag, residual in residuals.transform_one(row).items():
            watcher = watchers.setdefault(tag, drift.ADWIN())
            watcher.update(residual)
            if watcher.drift_detected:
                print(f"Row {number}: ADWIN sees the residual of {tag} move to {watcher.estimation:+.1f}.")
        residuals.learn_one(row)


if __name__ == "__main__":
    flag_rows(plant_rows())
    watch_residuals(plant_rows())

"""A service with a unit in every state, each brought there by its own rows."""

from contextlib import contextmanager

import numpy as np

from streamdae.simulation import binary_inputs
from tests.support.broker import Broker
from tests.support.service import running, write_config
from tests.support.stories import BIAS_BEGINS, PLANT, WARMUP, biased_rows, flat_messages
from tests.support.waiting import wait_until

MARKUP = ("q", "</script><img src=x onerror=alert(1)>", "constructor", "<script>", "h2")
N_ROWS = BIAS_BEGINS + 100
WIDE_TAGS = tuple(f"area{tag // 20}/FT-{tag:03}" for tag in range(200))


def _changed(columns, value):
    rows = PLANT.sample(N_ROWS, seed=1)
    rows[BIAS_BEGINS:, columns] = value
    return rows


def _quietened():
    """h1 loses its noise, as when a transmitter's damping is turned up. That can be drift, but no fault."""
    rng = np.random.default_rng(1)
    truth, _ = PLANT.respond(binary_inputs(3000, 1, rng))
    rows = PLANT.measure(truth, rng)
    rows[WARMUP:, 3] = truth[WARMUP:, 3]
    return rows


def _wide():
    rng = np.random.default_rng(0)
    rows = 50 + rng.standard_normal((N_ROWS, 6)) @ rng.standard_normal((6, len(WIDE_TAGS)))
    rows[BIAS_BEGINS:, 137] += 1
    return rows + 0.1 * rng.standard_normal(rows.shape)


def _units():
    """Each unit's rows, tags and settings."""
    healthy = PLANT.sample(N_ROWS, seed=1)
    return {
        "healthy": (healthy, PLANT.names, {}),
        "warming": (healthy[:400], PLANT.names, {}),
        "waiting": (healthy[:0], PLANT.names, {}),
        "biased": (biased_rows()[:N_ROWS], MARKUP, {"tag_units": {"<script>": "<b>m"}}),
        "drifting": (_quietened(), PLANT.names, {}),
        "missing": (_changed(3, np.nan), PLANT.names, {}),
        "blind": (_changed(slice(1, None), np.nan), PLANT.names, {}),
        "suspended": (_changed(0, -20), PLANT.names, {"run_when": "q > -10"}),
        "silent": (healthy, PLANT.names, {"silence": 3}),
        "wide": (_wide(), WIDE_TAGS, {"lags": 1}),
    }


@contextmanager
def plantwide_service(folder):
    units = _units()
    entries = [
        {"name": name, "topics": [f"works/{name}"], "residuals_every": 0, **settings}
        for name, (_, _, settings) in units.items()
    ]
    with (
        Broker(folder) as broker,
        broker.client() as client,
        running(write_config(folder, broker.port, *entries)) as service,
    ):
        for name, (rows, tags, _) in units.items():
            client.publish_all(flat_messages(rows.round(4), f"works/{name}", tags))
        wait_until(lambda: all(service.state(name).rows >= len(unit[0]) for name, unit in units.items()))
        wait_until(lambda: service.state("silent").stale)
        yield service

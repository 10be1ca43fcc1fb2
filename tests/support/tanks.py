"""The two-tank plant and a monitor fitted to it, for the monitor's tests."""

from functools import cache

from streamdae import Monitor
from streamdae.simulation import two_tank

PLANT = two_tank()
Q, Q1, Q2, H1, H2 = range(5)


@cache
def _saved(**settings):
    return Monitor(PLANT.names, units={"h1": "m"}, **settings).fit(PLANT.sample(6000, seed=1)).to_bytes()


def fitted(**settings):
    return Monitor.from_bytes(_saved(**settings))


def biased(tag, deviations, n_rows=1000, span=slice(200, None), seed=2):
    rows = PLANT.sample(n_rows, seed)
    rows[span, tag] += deviations * PLANT.noise[tag]
    return rows


def story(events):
    """The events without the updates between them."""
    return [(event.kind, event.action) for event in events if event.action != "updated"]

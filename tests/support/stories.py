"""Rows of the two-tank plant with something wrong in them, and what a monitor makes of them."""

from streamdae import Monitor
from streamdae.simulation import two_tank

PLANT = two_tank()
START = 1_773_129_600
WARMUP = 1000
BIASED_TAG, BIAS_BEGINS, BIAS_ENDS = "h1", 1300, 1450


def biased_rows(n_rows=1700, seed=1):
    """One sensor reads three noise standard deviations high for a while."""
    rows, tag = PLANT.sample(n_rows, seed), PLANT.names.index(BIASED_TAG)
    rows[BIAS_BEGINS:BIAS_ENDS, tag] += 3 * PLANT.noise[tag]
    return rows


def flat_messages(rows, topic="works/rig", names=PLANT.names):
    """A (topic, document) pair for each row, one second apart."""
    return [
        (topic, {"timestamp": START + number, **dict(zip(names, row, strict=True))})
        for number, row in enumerate(rows.tolist())
    ]


def write_csv(path, rows, names=PLANT.names, period=1):
    lines = [",".join(map(repr, [START + period * number, *row])) for number, row in enumerate(rows.tolist())]
    path.write_text("\n".join([",".join(["timestamp", *names]), *lines]) + "\n")
    return path


def undisturbed(rows, names=PLANT.names, **settings):
    """The steps of a monitor that is simply given the rows."""
    return Monitor(names, **{"warmup": WARMUP} | settings).update_many(rows)


def essentials(events):
    """What must agree between a monitor's events and alarm messages, each message counted once."""
    documents = [
        vars(event) | {"id": at} if hasattr(event, "number") else event for at, event in enumerate(events)
    ]
    once = {document["id"]: document for document in documents}
    return [(each["kind"], each["action"], each["row"], each["message"]) for each in once.values()]

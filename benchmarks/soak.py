"""Soak tests of `streamdae run` against a private Mosquitto. Each exits with 1 if it fails.

python -m benchmarks.soak kills       the alarms after 100 random kills, beside an undisturbed monitor's
python -m benchmarks.soak endurance   memory and disk over 5 million rows of 20 tags
"""

import random
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import typer

from streamdae.simulation import binary_inputs
from tests.support.broker import Broker
from tests.support.service import ALARMS, STATE, Run, await_rows, write_config
from tests.support.stories import PLANT, START, essentials, flat_messages, undisturbed
from tests.support.waiting import wait_until

ROWS_PER_KILL = 1000
KILLS_PER_BROKER_RESTART = 10
FAULT_EVERY, FAULT_ROWS = 2500, 150

TANK_PAIRS = 4
ROWS_PER_MESSAGE = 10  # so that the publisher leaves the service a core
ROWS_PER_BLOCK = 5000
MOST_RESIDENT_MB = 150
MOST_GROWTH = 1.1  # of the last fifth's peak over the second fifth's

app = typer.Typer(add_completion=False, help=__doc__)


def faulty_rows(n_rows: int, rng: np.random.Generator) -> np.ndarray:
    rows = PLANT.sample(n_rows, rng)
    for start in range(FAULT_EVERY, n_rows - FAULT_ROWS, FAULT_EVERY):
        tag = rng.integers(len(PLANT.names))
        rows[start : start + FAULT_ROWS, tag] += rng.choice([-4, 4]) * PLANT.noise[tag]
    return rows


@app.command()
def kills(count: int = 100, seed: int = 0) -> None:
    """Kill the service at random moments while rows stream in, and now and then restart the broker."""
    chance, rows = random.Random(seed), faulty_rows(count * ROWS_PER_KILL, np.random.default_rng(seed))
    messages = flat_messages(rows)
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(folder, "max_queued_messages 1000000", persistent=True) as broker,
        broker.client(STATE, ALARMS) as client,
        ThreadPoolExecutor(1) as plant,
    ):
        config = write_config(folder, broker.port)
        for kill in range(count):
            started = time.time()
            with Run(config):
                # One kill in five falls in the start-up; the first waits until the broker has the session.
                if kill == 0 or chance.random() > 0.2:
                    client.wait_for(STATE, lambda state, since=started: (state["updated"] or 0) > since)
                else:
                    time.sleep(chance.uniform(0, 1.5))
                part = messages[kill * ROWS_PER_KILL :][:ROWS_PER_KILL]
                publishing = plant.submit(client.publish_all, part)
                time.sleep(chance.uniform(0, 0.6))
                if kill % KILLS_PER_BROKER_RESTART == KILLS_PER_BROKER_RESTART - 1:
                    broker.stop()
                    broker.start()
                    time.sleep(chance.uniform(0, 0.6))
            publishing.result()
        with Run(config) as run:
            state = await_rows(client, len(rows))
            run.terminate()
        wait_until(lambda: not client.received(STATE)[-1]["online"])
        alarms = client.received(ALARMS)
    expected, found = essentials(undisturbed(rows).events), essentials(alarms)
    print(f"{count} kills and {count // KILLS_PER_BROKER_RESTART} broker restarts over {len(rows):,} rows")
    print(f"rows formed: {state['rows']:,}; messages read: {state['counts']['messages']:,}")
    print(f"alarm events: {len(found)}, and {len(alarms) - len(found)} sent again with the same id")
    print(
        f"an undisturbed monitor gives {len(expected)}: {'the same' if found == expected else 'NOT THE SAME'}"
    )
    raise typer.Exit(int(found != expected or state["rows"] != len(rows)))


@app.command()
def endurance(rows: int = 5_000_000, seed: int = 0) -> None:
    """Stream rows of 20 tags at the default settings, and watch resident memory and the state directory."""
    rng, samples = np.random.default_rng(seed), []
    names = [f"{name}_{pair}" for pair in range(TANK_PAIRS) for name in PLANT.names]
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(folder) as broker,
        broker.client(STATE) as client,
        Run(write_config(folder, broker.port, {"warmup": 2000})) as run,
    ):
        client.wait_for(STATE)
        process, blocks = psutil.Process(run.process.pid), healthy_blocks(rng)
        for first in range(0, rows, ROWS_PER_BLOCK):
            documents = [
                {"timestamp": START + first + number, **dict(zip(names, row, strict=True))}
                for number, row in enumerate(next(blocks).round(4).tolist())
            ]
            starts = range(0, ROWS_PER_BLOCK, ROWS_PER_MESSAGE)
            client.publish_all(("works/rig", documents[at : at + ROWS_PER_MESSAGE]) for at in starts)
            await_rows(client, first - 2 * ROWS_PER_BLOCK)
            disk = sum(path.stat().st_size for path in Path(folder, "state").iterdir())
            samples.append((process.memory_info().rss / 1e6, disk / 1e6))
        state = await_rows(client, rows)
    peaks = np.array([fifth.max(axis=0) for fifth in np.array_split(np.array(samples), 5)])
    print(f"{state['rows']:,} rows of {len(names)} tags; refits: {state['refits']}")
    for number, (memory, disk) in enumerate(peaks, 1):
        print(f"fifth {number}: peak resident {memory:.0f} MB, peak disk {disk:.0f} MB")
    raise typer.Exit(int(peaks[:, 0].max() > MOST_RESIDENT_MB or (peaks[-1] > MOST_GROWTH * peaks[1]).any()))


def healthy_blocks(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Consecutive blocks of rows from several two-tank plants side by side."""
    states = [None] * TANK_PAIRS
    while True:
        runs = [PLANT.respond(binary_inputs(ROWS_PER_BLOCK, 1, rng), state) for state in states]
        states = [state for _, state in runs]
        yield np.hstack([PLANT.measure(truth, rng) for truth, _ in runs])


if __name__ == "__main__":
    app()

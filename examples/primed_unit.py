"""A live unit that is primed from history, so that it watches from its first row without a warm-up.

The `history` key of the configuration is all that it takes. To stand alone, this example starts the
demo's broker (it needs the `demo` extra) and plays the plant itself. With a real plant, it is just

    streamdae run plant.toml
"""

import json
import queue
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt

from streamdae.demo.broker import HOST, embedded_broker
from streamdae.simulation import two_tank

CONFIG = """
[broker]
host = "{host}"
port = {port}
mqtt_version = "3.1.1"

[http]
enabled = false

[[units]]
name = "tanks"
topics = ["works/tanks"]
period = 1.0
history = "history.csv"
"""
PATIENCE = 60  # seconds
PLANT = two_tank()


def play_the_plant(port: int) -> None:
    """Waits for the service, publishes 150 rows of which the last 100 are biased, and prints the alarm."""
    states: queue.Queue[bytes] = queue.Queue()
    alarms: queue.Queue[bytes] = queue.Queue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.message_callback_add("streamdae/tanks/state", lambda _c, _u, message: states.put(message.payload))
    client.message_callback_add("streamdae/tanks/alarms", lambda _c, _u, message: alarms.put(message.payload))
    client.on_connect = lambda *_: client.subscribe("streamdae/tanks/+", qos=1)
    client.connect(HOST, port)
    client.loop_start()

    while (state := json.loads(states.get(timeout=PATIENCE)))["connection"] != "connected":
        pass
    print(f"After {state['rows']} live rows the unit is {state['status']}, with an {state['verdict']} model.")

    rows = PLANT.sample(150, seed=2)
    rows[50:, PLANT.names.index("h2")] -= 0.5
    for timestamp, row in enumerate(rows.tolist(), start=int(time.time()) - len(rows)):
        message = {"timestamp": timestamp, **dict(zip(PLANT.names, row, strict=True))}
        client.publish("works/tanks", json.dumps(message), qos=1)

    alarm = json.loads(alarms.get(timeout=PATIENCE))
    print("h2 took a bias at row 50. At row {row}, {kind} {action}: {message}".format(**alarm))
    client.disconnect()
    client.loop_stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, embedded_broker() as port:
        history, config = Path(folder, "history.csv"), Path(folder, "plant.toml")
        np.savetxt(
            history, PLANT.sample(4000, seed=1), delimiter=",", header=",".join(PLANT.names), comments=""
        )
        config.write_text(CONFIG.format(host=HOST, port=port))
        with subprocess.Popen([sys.executable, "-m", "streamdae", "run", config]) as service:
            try:
                play_the_plant(port)
            finally:
                service.terminate()

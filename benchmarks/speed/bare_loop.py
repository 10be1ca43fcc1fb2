"""The least that a paho client can do with each message: parse it, publish one, and acknowledge it.

python bare_loop.py PORT TOPIC_IN TOPIC_OUT
"""

import json
import sys

import paho.mqtt.client as paho


def main(port, topic_in, topic_out):
    def on_message(client, _userdata, message):
        client.publish(topic_out, json.dumps(json.loads(message.payload)))
        client.ack(message.mid, message.qos)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5, manual_ack=True)
    client.on_connect = lambda *_: client.subscribe(topic_in, qos=1)
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = on_message
    properties = paho.Properties(paho.PacketTypes.CONNECT)
    properties.ReceiveMaximum = 65535  # so that it never waits for the broker
    client.connect("127.0.0.1", int(port), properties=properties)
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])

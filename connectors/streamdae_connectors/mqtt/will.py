"""A further last will. MQTT allows one to a connection, so this is a connection that does nothing else."""

import logging
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode

from streamdae_connectors.mqtt.session import Outgoing
from streamdae_connectors.mqtt.settings import BrokerSettings

log = logging.getLogger(__name__)


class Will:
    """Has the broker publish `message` if this process dies.

    The broker also publishes it when only this connection breaks. `on_armed` is therefore called, from
    another thread, after each connection, for the owner to publish the truth again.
    """

    def __init__(
        self, settings: BrokerSettings, client_id: str, message: Outgoing, on_armed: Callable[[], None]
    ) -> None:
        self._message, self._on_armed = message, on_armed
        self._refused = False
        self._client = settings.new_client(paho.Client, client_id, paho.MQTTv311, lasting=False)
        self._client.will_set(message.topic, message.payload, message.qos, message.retain)
        self._client.on_connect = self._on_connect
        self._client.reconnect_delay_set(min_delay=1, max_delay=30)
        self._client.connect_async(settings.host, settings.port, settings.keepalive)
        self._client.loop_start()

    @property
    def armed(self) -> bool:
        return self._client.is_connected()

    def close(self, *, publish: bool) -> None:
        if publish:
            self._client.publish(self._message.topic, self._message.payload, retain=self._message.retain)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, _client: Any, _userdata: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        if not reason.is_failure:
            self._on_armed()
        elif not self._refused:
            log.warning("the broker refused the connection for a will on %s: %s", self._message.topic, reason)
        self._refused = reason.is_failure

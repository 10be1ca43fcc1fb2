"""A lasting MQTT session whose owner decides when to read and when to acknowledge."""

import logging
import os
import ssl
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import closing
from enum import StrEnum
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamdae_connectors.mqtt.link import LinkedClient
from streamdae_connectors.mqtt.settings import BrokerError, BrokerSettings
from streamdae_connectors.reading import Message

log = logging.getLogger(__name__)

# Short, because the broker's queue fills from the moment that it is back.
_FIRST_RETRY_WAIT, _LONGEST_RETRY_WAIT = 0.1, 1.0
_WAIT_AFTER_REFUSAL = 10.0
_ANSWER_TIMEOUT = 10.0
_MQTT_5_TIMEOUT = 4.0  # some brokers that lack it say nothing at all
_CONGESTED_WAIT = 0.005
_MESSAGES_PER_POLL = 1000
_BYTES_PER_POLL = 4 << 20
_FILTERS_PER_PACKET = 50
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized", "Banned", "Bad authentication method")


class Phase(StrEnum):
    CONNECTING = "connecting"
    CONNECTED = "connected"  # and every subscription has been answered
    DISCONNECTED = "disconnected"
    REFUSED = "refused"  # the login or a certificate: trying again unchanged will not help


class Delivery(NamedTuple):
    message: Message
    packet_id: int  # 0 at QoS 0
    repeated: bool  # the broker may have sent it before


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False
    on_confirmed: Callable[[], None] | None = None  # called once the broker has accepted it, at QoS 1


class Session:
    """Connects with MQTT 5 or else 3.1.1, subscribes, and reconnects for ever.

    All happens inside `poll`, callbacks too. Only `wake` may be called from another thread.
    `outdated` are subscriptions that the broker may still hold from an older configuration.
    `on_new_session` is called when the broker turns out to hold nothing for this client.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        topics: Collection[str],
        *,
        lasting: bool = True,
        qos: int = 1,
        outdated: Collection[str] = (),
        will: Outgoing | None = None,
        on_new_session: Callable[[], None] = lambda: None,
    ) -> None:
        self.phase = Phase.CONNECTING
        self.problem = ""
        self.protocol = self._preferred = paho.MQTTv311 if settings.mqtt_version == "3.1.1" else paho.MQTTv5
        self.refused_topics: tuple[str, ...] = ()
        self.refused_messages = 0
        self._settings, self._client_id, self._lasting = settings, client_id, lasting
        self._topics, self._outdated, self._qos = list(topics), list(outdated), qos
        self._will, self._on_new_session = will, on_new_session
        self._client: LinkedClient | None = None
        self._failure: tuple[Phase, str] | None = None
        self._accepted, self._speaks_5 = False, settings.mqtt_version == "5"
        self._deadline = 0.0  # for the next attempt, or for the broker's answer to this one
        self._retry_wait = _FIRST_RETRY_WAIT
        self._unanswered: dict[int | None, list[str]] = {}
        self._unconfirmed: dict[int, Outgoing] = {}
        self._deliveries: list[Delivery] = []
        self._bytes = 0
        self._bell = threading.Event()

    @property
    def version(self) -> str:
        return "5" if self.protocol == paho.MQTTv5 else "3.1.1"

    @property
    def congested(self) -> bool:
        """Whether the broker has yet to take what was published before."""
        return self._client is not None and (self._client.want_write() or self._client.link.has_output)

    @property
    def settled(self) -> bool:
        """Whether the broker has confirmed all that was published."""
        return not (self.congested or self._unconfirmed)

    @property
    def subscribing(self) -> bool:
        """Whether the broker has yet to answer a subscription."""
        return self._client is not None and bool(self._unanswered)

    @property
    def has_input(self) -> bool:
        return self._client is not None and self._client.link.has_input

    def subscribe(self, topics: list[str]) -> None:
        """Add to the subscriptions, while connected."""
        self._topics += topics
        if self._client is not None:
            self._request(self._client, topics)

    def poll(self, timeout: float, *, reading: bool = True) -> list[Delivery]:
        """Wait up to `timeout` seconds for messages. Acknowledge them before the next call."""
        if self._client is None and time.monotonic() >= self._deadline:
            self._connect()
        if (client := self._client) is None:
            self._wait(min(timeout, self._deadline - time.monotonic()))
            return []
        reading = reading or self.phase != Phase.CONNECTED
        self._write(client)
        if not (reading and client.link.has_input):
            self._wait(min(timeout, _CONGESTED_WAIT) if client.link.has_output else timeout)
        self._bytes = 0
        while reading and client.link.has_input and not self._has_enough():
            client.loop_read()
        client.loop_misc()
        if self.phase != Phase.CONNECTED and time.monotonic() > self._deadline:
            self._failure = self._failure or (Phase.DISCONNECTED, "did not answer")
        if self._failure or client.socket() is None:
            self._drop(client)
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    def acknowledge(self, deliveries: Iterable[Delivery]) -> None:
        if self._client is not None:
            for delivery in deliveries:
                if delivery.packet_id:
                    self._client.ack(delivery.packet_id, 1)

    def publish(self, message: Outgoing) -> None:
        """Queue a message for the next poll. If the connection is lost first, so is the message."""
        if self._client is not None:
            sent = self._client.publish(message.topic, message.payload, message.qos, message.retain)
            if message.qos:
                self._unconfirmed[sent.mid] = message

    def raise_if_failing(self) -> None:
        """For an owner that will not wait for a second attempt."""
        if self.phase in (Phase.DISCONNECTED, Phase.REFUSED):
            raise BrokerError(self.problem)
        if self.refused_topics:
            raise BrokerError(f"the broker refused the subscription to {', '.join(self.refused_topics)}")

    def wake(self) -> None:
        """Make `poll` return."""
        self._bell.set()

    def close(self, *, publish_will: bool = False) -> None:
        if self._client is not None:
            if not publish_will:
                self._client.disconnect()
            self._write(self._client)
            self._client.link.close()

    def _connect(self) -> None:
        settings = self._settings
        self._accepted, self._failure = False, None
        try:
            client = settings.new_client(LinkedClient, self._client_id, self.protocol, lasting=self._lasting)
            client.arrival = self._bell
            client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
            client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
            client.on_socket_register_write = lambda *_: None  # makes paho leave the writing to `poll`
            if self._will:
                client.will_set(self._will.topic, self._will.payload, self._will.qos, self._will.retain)
            client.connect(settings.host, settings.port, settings.keepalive, **self._session_options())
        except BrokerError as error:
            self._retry_later(Phase.REFUSED, str(error))
        except ssl.SSLCertVerificationError as error:
            self._retry_later(
                Phase.REFUSED,
                f"the TLS certificate of the broker at {settings.address} is not trusted "
                f"({error.verify_message}); check broker.host and broker.ca_file",
            )
        except (OSError, UnicodeError) as error:
            how = " with TLS" if settings.tls else ""
            self._retry_later(
                Phase.DISCONNECTED, f"cannot connect{how} to the broker at {settings.address}: {error}"
            )
        else:
            on_trial = self.protocol == paho.MQTTv5 and not self._speaks_5
            self._client = client
            self._deadline = time.monotonic() + (_MQTT_5_TIMEOUT if on_trial else _ANSWER_TIMEOUT)

    def _session_options(self) -> dict[str, Any]:
        if self.protocol != paho.MQTTv5:
            return {}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = self._settings.session_expiry if self._lasting else 0
        # Unless told, Mosquitto sends 20 messages ahead, queues 1,000 more and drops the rest of a burst.
        properties.ReceiveMaximum = 65535
        return {"clean_start": not self._lasting, "properties": properties}

    def _wait(self, timeout: float) -> None:
        if self._bell.wait(timeout):
            self._bell.clear()

    def _has_enough(self) -> bool:
        return len(self._deliveries) >= _MESSAGES_PER_POLL or self._bytes >= _BYTES_PER_POLL

    def _write(self, client: LinkedClient) -> None:
        # With the callback set, paho would build a costly receipt for every message written at QoS 0.
        client.on_publish = None
        client.loop_write()
        client.on_publish = self._on_confirmation
        client.link.flush()

    def _drop(self, client: LinkedClient) -> None:
        client.link.close()
        self._client = None
        self._unconfirmed.clear()
        phase, what = self._failure or (Phase.DISCONNECTED, "closed the connection")
        # A broker that lacks MQTT 5 may say so, or just hang up.
        unwelcome = not (self._accepted or self._speaks_5) and phase != Phase.REFUSED
        if unwelcome and self.protocol == paho.MQTTv5:
            self.protocol, self._deadline = paho.MQTTv311, 0.0
            return
        if not self._accepted and self._failure is None:
            what += " before the login; it may expect " + (
                "a client certificate that it trusts" if self._settings.tls else "TLS"
            )
        self._retry_later(phase, f"the broker at {self._settings.address} {what}")

    def _retry_later(self, phase: Phase, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
        self.phase, self.problem, self.protocol = phase, problem, self._preferred
        self._deadline = time.monotonic() + (
            _WAIT_AFTER_REFUSAL if phase == Phase.REFUSED else self._retry_wait
        )
        self._retry_wait = min(2 * self._retry_wait, _LONGEST_RETRY_WAIT)

    def _on_connect(
        self, client: paho.Client, _userdata: Any, flags: paho.ConnectFlags, reason: ReasonCode, _: Any
    ) -> None:
        if reason.is_failure:
            login = str(reason) in _LOGIN_REFUSALS
            self._failure = (
                Phase.REFUSED if login else Phase.DISCONNECTED,
                f"refused the {'login' if login else 'connection'}: {reason}",
            )
            return
        self._accepted, self._speaks_5 = True, self.protocol == paho.MQTTv5
        self._deadline = time.monotonic() + _ANSWER_TIMEOUT
        if not flags.session_present:
            self._on_new_session()
        elif self._outdated:
            client.unsubscribe(self._outdated)
        self.refused_topics, self.refused_messages, self._unanswered = (), 0, {}
        self._request(client, self._topics)
        self._finish_connecting()

    def _request(self, client: paho.Client, wanted: list[str]) -> None:
        option: Any = SubscribeOptions(qos=self._qos, noLocal=True) if self._speaks_5 else self._qos
        for start in range(0, len(wanted), _FILTERS_PER_PACKET):
            topics = wanted[start : start + _FILTERS_PER_PACKET]
            self._unanswered[client.subscribe([(topic, option) for topic in topics])[1]] = topics

    def _on_subscribe(
        self, _client: Any, _userdata: Any, mid: int, answers: list[ReasonCode], _: Any
    ) -> None:
        for topic, answer in zip(self._unanswered.pop(mid, []), answers, strict=False):
            if answer.is_failure:
                self.refused_topics += (topic,)
                log.error("the broker refused the subscription to %s: %s", topic, answer)
        self._finish_connecting()

    def _finish_connecting(self) -> None:
        if not self._unanswered and self.phase != Phase.CONNECTED:
            self.phase, self.problem, self._retry_wait = Phase.CONNECTED, "", _FIRST_RETRY_WAIT
            log.info("connected to the broker at %s with MQTT %s", self._settings.address, self.version)

    def _on_disconnect(
        self, _client: Any, _userdata: Any, flags: paho.DisconnectFlags, reason: ReasonCode, _: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._failure = (Phase.DISCONNECTED, f"ended the connection: {reason}")

    def _on_message(self, _client: Any, _userdata: Any, received: paho.MQTTMessage) -> None:
        try:
            topic = received.topic
        except UnicodeDecodeError:
            topic = ""  # matches no unit, and is still acknowledged
        message = Message(topic, bytes(received.payload), time.time(), bool(received.retain))
        self._deliveries.append(Delivery(message, received.mid if received.qos else 0, bool(received.dup)))
        self._bytes += len(message.payload)
        # A backlog can stand between the login and the answer to a subscription.
        self._deadline = time.monotonic() + _ANSWER_TIMEOUT

    def _on_confirmation(self, _client: Any, _userdata: Any, mid: int, reason: ReasonCode, _: Any) -> None:
        if (message := self._unconfirmed.pop(mid, None)) is None:
            return
        if reason.is_failure:
            self.refused_messages += 1
            if self.refused_messages.bit_count() == 1:  # ever more rarely
                log.error("the broker refused a message to %s: %s", message.topic, reason)
        elif message.on_confirmed:
            message.on_confirmed()


def passing_session(settings: BrokerSettings, topics: Collection[str]) -> Session:
    """One that leaves nothing behind at the broker, and takes no service's place there."""
    return Session(settings, f"streamdae-{os.urandom(6).hex()}", topics, lasting=False)


def try_connection(settings: BrokerSettings, topics: Collection[str]) -> str:
    """Log in and subscribe once. Returns the MQTT version, or raises BrokerError."""
    with closing(passing_session(settings, topics)) as session:
        while session.phase == Phase.CONNECTING:
            session.acknowledge(session.poll(0.1))
        session.raise_if_failing()
        return session.version

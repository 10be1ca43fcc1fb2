"""The connection to an MQTT broker."""

from streamdae_connectors.mqtt.session import (
    Delivery,
    Outgoing,
    Phase,
    Session,
    passing_session,
    try_connection,
)
from streamdae_connectors.mqtt.settings import BrokerError, BrokerSettings, ConfiguredPath, TopicFilter
from streamdae_connectors.mqtt.will import Will

__all__ = [
    "BrokerError",
    "BrokerSettings",
    "ConfiguredPath",
    "Delivery",
    "Outgoing",
    "Phase",
    "Session",
    "TopicFilter",
    "Will",
    "passing_session",
    "try_connection",
]

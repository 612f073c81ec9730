"""One MQTT session, for the publishers and the fleet's collector."""

from flowd.mqtt.adapter import LARGEST_BODY, Received, Will
from flowd.mqtt.client import MqttClient
from flowd.mqtt.credentials import Credentials, read_credentials, secret_in, tls_context
from flowd.mqtt.failures import FOR_ANY_CLIENT, Advice, BrokerBackoff, BrokerError, Failure
from flowd.mqtt.session import BrokerSession

__all__ = [
    "FOR_ANY_CLIENT",
    "LARGEST_BODY",
    "Advice",
    "BrokerBackoff",
    "BrokerError",
    "BrokerSession",
    "Credentials",
    "Failure",
    "MqttClient",
    "Received",
    "Will",
    "read_credentials",
    "secret_in",
    "tls_context",
]

"""A connection to an MQTT 5 broker. Importing this is slow."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.site.telemetry import Mqtt
from controller.telemetry.login import Login
from controller.telemetry.mqtt.connection import Connection, Incoming
from controller.telemetry.mqtt.topics import OFFLINE

_TIMEOUT_S = 20
_MOST_PACKET_BYTES = 65_536
_MOST_QUEUED_MESSAGES = 200

# Each failure is told once by the caller; the library would repeat it at every attempt.
_quiet = logging.getLogger(f"{__name__}.library")
_quiet.setLevel(logging.CRITICAL)


class _Connection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._refusal: ReasonCode | None = None
        # aiomqtt takes any acknowledgement for a success, though an access rule may have refused the message.
        self._acknowledged = client._on_publish
        client._client.on_publish = self._on_acknowledgement

    def _on_acknowledgement(
        self, client: Client, userdata: object, message_id: int, code: ReasonCode, properties: Properties
    ) -> None:
        if code.is_failure:
            self._refusal = code
        self._acknowledged(client, userdata, message_id, code, properties)

    async def publish(self, topic: str, payload: bytes, retain: bool, acknowledged: bool) -> None:
        await self._client.publish(topic, payload, qos=int(acknowledged), retain=retain)
        if acknowledged and (refusal := self._refusal) is not None:
            self._refusal = None
            raise ConnectionError(f"it refuses to publish on {topic} ({refusal})")

    async def subscribe(self, topic: str) -> None:
        # Without this, a retained message that arrives while we listen looks like any other.
        await self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))

    async def receive(self) -> Incoming:
        message = await anext(self._client.messages)
        return Incoming(message.topic.value, bytes(message.payload), bool(message.retain))


@asynccontextmanager
async def connect(settings: Mqtt, login: Login, client_id: str, will_topic: str) -> AsyncIterator[Connection]:
    """Raises ConnectionError when the connection fails. A client is never used twice: it would resend."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.MaximumPacketSize = _MOST_PACKET_BYTES
    client = aiomqtt.Client(
        settings.host,
        settings.tcp_port,
        username=settings.username,
        password=login.password,
        identifier=client_id,
        protocol=aiomqtt.ProtocolVersion.V5,
        clean_start=True,
        properties=properties,
        will=aiomqtt.Will(will_topic, OFFLINE, qos=1, retain=True),
        keepalive=settings.keepalive_s,
        timeout=_TIMEOUT_S,
        tls_context=login.tls,
        max_queued_incoming_messages=_MOST_QUEUED_MESSAGES,
        logger=_quiet,
    )
    try:
        async with client:
            yield _Connection(client)
    except (aiomqtt.MqttError, UnicodeError) as error:
        raise ConnectionError(str(error)) from None
    finally:
        # aiomqtt leaves the socket open when the broker never answers the greeting.
        client._client.disconnect()

"""Where the broker is, and how to log in to it."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, Self, TypeVar

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

_LONGEST_TOPIC = 1024

Client = TypeVar("Client", bound=paho.Client)


class BrokerError(Exception):
    """The broker cannot be used as configured. The message says why, and holds no secret."""


def _beside_configuration(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    try:
        return Path((info.context or {}).get("folder", ""), path.expanduser())
    except RuntimeError:
        raise ValueError("its ~ stands for no known home folder") from None


def _checked_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+|\w*:\w*:[\w.:%]*", host):
        raise ValueError("must be a host name or address alone, without a scheme or port")
    return host


def _checked_filter(topic: str) -> str:
    levels = topic.split("/")
    if not topic or len(topic) > _LONGEST_TOPIC or not topic.isprintable():
        raise ValueError(f"a topic must be 1 to {_LONGEST_TOPIC} printable characters")
    if "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels):
        raise ValueError("+ and # must each fill a whole level of the topic, and # must come last")
    if levels[0] == "$share":
        raise ValueError("a shared subscription would split a unit's rows between clients")
    return topic


# Relative to the `folder` of the validation context.
ConfiguredPath = Annotated[Path, AfterValidator(_beside_configuration)]
TopicFilter = Annotated[str, AfterValidator(_checked_filter)]


class BrokerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    host: Annotated[str, AfterValidator(_checked_host)] = Field(
        "127.0.0.1", description="The broker's host name or address."
    )
    port: int = Field(1883, ge=1, le=65535, strict=True, description="Its port; 8883 by default with TLS.")
    username: str | None = Field(None, description="The user to log in as.")
    password_env: str | None = Field(None, description="The environment variable that holds the password.")
    password_file: ConfiguredPath | None = Field(None, description="The file that holds the password.")
    tls: bool = Field(
        False,
        description="Use TLS, and verify the broker's certificate and name. On if a certificate is given.",
    )
    ca_file: ConfiguredPath | None = Field(
        None, description="The certificate of a private CA, trusted in place of the system's."
    )
    cert_file: ConfiguredPath | None = Field(None, description="A client certificate to present.")
    key_file: ConfiguredPath | None = Field(
        None, description="Its unencrypted private key, unless `cert_file` holds that too."
    )
    client_id: str | None = Field(
        None,
        min_length=1,
        max_length=128,
        description="The MQTT client id. By default one is made up and kept in the state directory.",
    )
    mqtt_version: Literal["auto", "5", "3.1.1"] = Field(
        "auto", description="`auto` tries 5 and falls back to 3.1.1, which can take four seconds."
    )
    keepalive: int = Field(
        30, ge=5, le=3600, description="Seconds between pings. A dead link shows after 1.5 times as long."
    )
    session_expiry: int = Field(
        7 * 86400,
        ge=1,
        lt=2**32,
        description="Seconds for which an MQTT 5 broker keeps messages while the service is away.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_tls(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if "password" in given:
            raise ValueError("a password does not belong in this file: use password_env or password_file")
        tls = given.get("tls", bool(given.get("ca_file") or given.get("cert_file")))
        return {"tls": tls, "port": 8883, **given} if tls else given

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file cannot be used with tls = false")
        return self

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    def check_credentials(self) -> None:
        """Raise BrokerError if the password or a certificate cannot be read."""
        self._password()
        if self.tls:
            self._tls_context()

    def new_client(
        self, kind: type[Client], client_id: str, protocol: MQTTProtocolVersion, *, lasting: bool
    ) -> Client:
        """A client with the credentials as they are now, so that renewed ones need no restart."""
        client = kind(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if protocol == paho.MQTTv5 else not lasting,
            protocol=protocol,
            manual_ack=True,
        )
        if self.username:
            client.username_pw_set(self.username, self._password())
        if self.tls:
            client.tls_set_context(self._tls_context())
        return client

    def _password(self) -> str | None:
        # The messages leave out the setting's value, in case someone has put the password itself there.
        if self.password_env:
            if self.password_env not in os.environ:
                raise BrokerError("broker.password_env: that environment variable is not set")
            return os.environ[self.password_env]
        if self.password_file:
            try:
                return self.password_file.read_text("utf-8-sig").rstrip("\r\n")
            except OSError as error:
                raise BrokerError(f"broker.password_file: cannot read it: {error.strerror}") from None
            except UnicodeError:
                raise BrokerError("broker.password_file: it is not UTF-8 text") from None
        return None

    def _tls_context(self) -> ssl.SSLContext:
        def refuse_to_prompt() -> NoReturn:
            raise OSError("the key is encrypted")

        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise BrokerError(f"broker.ca_file: cannot use {self.ca_file}: {error}") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, refuse_to_prompt)
            except OSError as error:
                raise BrokerError(
                    f"broker.cert_file: cannot use {self.cert_file} with its key: {error}"
                ) from None
        return context

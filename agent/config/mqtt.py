"""The `mqtt` section of a config: where the broker is, and how to log in."""

import ipaddress
import os
import ssl
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hal.backend import Misconfigured

USERNAME_VARIABLE = "ORTHOGATE_MQTT_USERNAME"
PASSWORD_VARIABLE = "ORTHOGATE_MQTT_PASSWORD"


class Tls(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    ca: Path | None = None  # default: the authorities that the system trusts
    cert: Path | None = None
    key: Path | None = None  # default: in the same file as cert


class Mqtt(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(1883, ge=1, le=65535)
    embedded: bool = False
    username: str | None = None
    password_file: Path | None = None
    tls: Tls | None = None

    @model_validator(mode="before")
    @classmethod
    def _as_written(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if "password" in keys:
            raise ValueError(
                "password does not belong in a config; name a password_file, or set "
                f"{PASSWORD_VARIABLE}"
            )
        # A bare `tls:` asks for TLS, and must not fall back to plain text.
        switch = str(keys.get("tls", "false")).lower()
        if switch in ("true", "none", "false"):
            keys = {**keys, "tls": None if switch == "false" else {}}
        return keys if keys.get("tls") is None else {"port": 8883, **keys}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.embedded and not _is_loopback(self.host):
            raise ValueError(
                f"the embedded broker listens on loopback only, and host is {self.host}; use "
                "127.0.0.1, or run Mosquitto and set embedded: false"
            )
        if self.embedded and (self.username or self.password_file or self.tls):
            raise ValueError(
                "the embedded broker checks no username or password and has no tls; run Mosquitto "
                "and set embedded: false"
            )
        if self.tls and self.tls.key and not self.tls.cert:
            raise ValueError("tls.key needs tls.cert")
        return self

    def login(self, folder: Path) -> tuple[str | None, str | None]:
        """Username and password. The environment comes first, so users can share one config."""
        username = os.environ.get(USERNAME_VARIABLE) or self.username
        password = os.environ.get(PASSWORD_VARIABLE)
        if password is None and self.password_file:
            path = folder / Path(os.path.expandvars(self.password_file)).expanduser()
            try:
                password = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
                raise Misconfigured(f"mqtt.password_file: cannot read {path}: {cause}.") from None
        if password and not username and not self.embedded:
            raise Misconfigured(f"mqtt.username is missing. Add it, or set {USERNAME_VARIABLE}.")
        return username, password

    def tls_context(self, folder: Path) -> ssl.SSLContext | None:
        if self.tls is None:
            return None
        files = {key: folder / path.expanduser() for key, path in self.tls if path}
        for key, path in files.items():
            if not path.is_file():
                raise Misconfigured(f"mqtt.tls.{key}: there is no file {path}.")
        try:
            context = ssl.create_default_context(cafile=files.get("ca"))
            if "cert" in files:
                # An empty passphrase fails at once, where none would wait at a prompt.
                context.load_cert_chain(files["cert"], files.get("key"), password="")
        except OSError as error:
            raise Misconfigured(
                f"mqtt.tls: cannot load the files ({error}). They must be readable, in PEM format, "
                "with a key that fits the certificate and has no passphrase."
            ) from None
        return context


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False

"""Starting a Ray of our own, or joining one. Ray reads its environment on import, so that comes late."""

import logging
import os
import secrets
import signal
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from streamdae.fleet.handover import Stopped
from streamdae.service.errors import ConfigError, ServiceError

_OBJECT_STORE_BYTES = 100 << 20  # only reports pass through it; Ray would reserve a third of the memory


@contextmanager
def connected_to_ray(address: str | None, shards: int) -> Iterator[None]:
    """Without an address, this changes the environment of the process for good."""
    if address and "://" in address:
        raise ConfigError("--address takes HOST:PORT or auto: the fleet must run on a node of the cluster")
    with ExitStack() as exits:
        options: dict[str, Any] = {"address": address}
        if not address:
            _keep_ray_local(Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="streamdae-"))))
            options = {"address": "local", "_node_ip_address": "127.0.0.1", "include_dashboard": False}
            options |= {"num_cpus": shards, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES}

        import ray

        exits.callback(ray.shutdown)
        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            ray.init(**options, log_to_driver=False, logging_level=logging.ERROR)
        except SystemExit:  # from the handler that Ray puts on SIGTERM
            raise Stopped from None
        except Exception as error:
            what = f"join Ray at {address}" if address else "start Ray"
            raise ServiceError(f"cannot {what}: {' '.join(str(error).split())}") from error
        finally:
            signal.signal(signal.SIGTERM, on_sigterm)
        yield


def _keep_ray_local(home: Path) -> None:
    # Without this file Ray asks the clouds' metadata addresses where it is, even with statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    os.environ.update(
        HOME=str(home),
        PYTHONUSERBASE=site.getuserbase(),  # which would otherwise move with HOME
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on every system, this keeps Ray on loopback
    )
    # Whoever can reach Ray can run code as this user.
    token = home / ".ray" / "auth_token"
    token.parent.mkdir(0o700)
    token.touch(0o600)
    token.write_text(secrets.token_hex())
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")

"""`repstream console`: the HTTP API and the operator's page."""

import argparse
import logging
import signal
import socket
import sys

import uvicorn

from repstream.cli.shared import options
from repstream.cli.shared.progress import note
from repstream.console.app import Simulation, create_app
from repstream.errors import UsageError
from repstream.local.stack import DEMO_PREFIX
from repstream.settings import Settings
from repstream.transport import logs

# Past the 600 s of the most patient load balancers, so that none sends on a closed connection.
_IDLE_S = 620


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="default 127.0.0.1")
    parser.add_argument(
        "--port", type=options.whole(0, 65535), default=8080, help="default 8080; 0 takes any"
    )
    parser.add_argument("--demo", action="store_true", help=argparse.SUPPRESS)  # for `up --demo`
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    app = create_app(settings, _demo(settings) if args.demo else None)
    logs.configure(settings)
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    with _listen(args.host, args.port) as listener:
        host = f"[{args.host}]" if ":" in args.host else args.host
        print(f"ready console=http://{host}:{listener.getsockname()[1]}/", flush=True)
        if not (settings.write_token or settings.moderator_tokens or settings.proxy_header):
            closed = "publishing and moderation" if settings.read_token else "the guarded routes"
            note(f"{closed} are closed; see the settings read_token and write_token")
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            workers=1,  # or it would follow the host's WEB_CONCURRENCY
            proxy_headers=False,
            timeout_keep_alive=_IDLE_S,
            timeout_graceful_shutdown=3,
        )
        # Uvicorn stops in order, and then raises the signal again for this handler.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        uvicorn.Server(config).run([listener])
    return 0


def _demo(settings: Settings) -> Simulation:
    if settings.prefix != DEMO_PREFIX:
        raise UsageError("simulated events must not mix with real ones; run `repstream up --demo`")
    from repstream.lab.demo import Demo

    return Demo(settings.scale)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise UsageError(f"cannot listen on {host!r}, port {port}: {cause}") from None

"""Takes this host's dead workers out of the consumer group, so that no restart waits for them.

Kafka would keep their partitions for `session_timeout`. A mistake costs one rebalance: a live
worker that is taken out joins again.
"""

import contextlib
import logging
import os
import re
import secrets
import socket

from repstream.errors import RepstreamError
from repstream.transport.kafka.cluster.connections import Cluster, talking_to
from repstream.transport.kafka.wire.aiokafka_internals import remove_member

_HOST = socket.gethostname().encode().hex()
_PATIENCE_S = 2.0

_log = logging.getLogger(__name__)


def member_url() -> str:
    """Faust wants a unique one, and tells it to the group."""
    return f"http://{secrets.token_hex(8)}/{_HOST}/{os.getpid()}"


async def remove_dead(cluster: Cluster, group: str) -> None:
    """Where Kafka refuses or is silent, the session's end does the same a little later."""
    with contextlib.suppress(RepstreamError):
        async with talking_to(cluster.settings, _PATIENCE_S):
            (answer,) = await cluster.admin.describe_consumer_groups([group])
            for member in answer.to_object()["groups"][0]["members"]:
                found = re.search(rf"/{_HOST}/(\d+)".encode(), member["member_metadata"])
                if found and not _is_another_process(process := int(found[1])):
                    await remove_member(cluster.admin, group, member["member_id"])
                    _log.info("took over from process %d of this host, which has ended", process)


def _is_another_process(process: int) -> bool:
    """A container's worker has the same id after each restart."""
    try:
        with contextlib.suppress(PermissionError):
            os.kill(process, 0)
    except ProcessLookupError:
        return False
    return process != os.getpid()

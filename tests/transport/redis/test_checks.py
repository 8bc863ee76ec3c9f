import pytest

from repstream.config import make_settings
from repstream.local.redis import RedisServer
from repstream.transport.redis import checks
from repstream.transport.redis.connections import connect_async
from tests.support.redis_setups import tell

pytestmark = pytest.mark.servers


async def faults(url):
    settings = make_settings(redis=url)
    async with connect_async(settings) as client:
        return await checks.faults(client, settings)


async def test_each_fault_is_named_with_its_cure_and_nothing_is_written(tmp_path, redis_server):
    with RedisServer(tmp_path) as server:
        assert await faults(server.url) == []
        user = f"redis://few:word@{server.address}"
        for denied, named, fatal in (
            (["-mset", "-zadd"], "denies this user MSET, ZADD", True),
            (["-multi"], "denies this user MULTI", True),
            (["resetchannels"], "PUBLISH, SUBSCRIBE, so `explain`", False),
        ):
            tell(server, "ACL", "SETUSER", "few", "on", ">word", "~*", "&*", "+@all", *denied)
            (fault,) = await faults(user)
            assert named in fault.cause
            assert ("~repstream:*" in fault.cure, fault.fatal) == (True, fatal)
        assert tell(server, "DBSIZE") == 0
        tell(server, "CONFIG", "SET", "maxmemory", 1)
        assert [each[1:3] for each in await faults(server.url)] == [("raise its maxmemory", False)]
        tell(server, "CONFIG", "SET", "maxmemory", 0)
        tell(server, "REPLICAOF", "127.0.0.1", redis_server.port)
        (fault,) = await faults(server.url)
        assert "is a replica" in fault.cause


def test_a_worker_refuses_a_redis_without_the_commands_of_6_2(system, tmp_path):
    without = [
        word for name in ("SMISMEMBER", "ZMSCORE") for word in ("--rename-command", name, "")
    ]
    with RedisServer(tmp_path / "old", arguments=without) as old:
        said = system.run("worker", status=2, redis=old.url).stderr
    assert "does not know SMISMEMBER, ZMSCORE; use Redis 6.2 or later" in said
    assert said.count("\n") == 1

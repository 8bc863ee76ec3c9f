"""TLS and passwords, on servers that accept nothing else at these ports."""

import pytest
import trustme

from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from tests.support.events import rated
from tests.support.servers import require_program
from tests.support.system import SECRET, System

pytestmark = pytest.mark.servers
KAFKA_PASSWORD, REDIS_PASSWORD = "kafka-hunter2", "redis-hunter2"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    return folder


@pytest.fixture(scope="module")
def guarded(certificates, tmp_path_factory):
    from cryptography.hazmat.primitives import serialization as pem

    folder = tmp_path_factory.mktemp("guarded")
    key = pem.load_pem_private_key((certificates / "key.pem").read_bytes(), None)
    pkcs8 = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    (folder / "store.pem").write_bytes(pkcs8 + (certificates / "cert.pem").read_bytes())
    ports = {"SASL_SSL": free_port(), "SSL": free_port(), "redis": free_port()}
    login = "org.apache.kafka.common.security"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates / "ca.pem",
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{login}.plain.PlainLoginModule required user_ops="{KAFKA_PASSWORD}";'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            f"{login}.scram.ScramLoginModule required;"
        ),
    }
    kafka = KafkaServer(
        folder / "kafka",
        properties=properties,
        listeners={name: ports[name] for name in ("SASL_SSL", "SSL")},
        format_arguments=["--add-scram", f"SCRAM-SHA-512=[name=ops,password={KAFKA_PASSWORD}]"],
    )
    tls = [
        *("--tls-port", str(ports["redis"]), "--tls-auth-clients", "no"),
        *("--tls-cert-file", certificates / "cert.pem", "--tls-key-file", certificates / "key.pem"),
        *("--requirepass", REDIS_PASSWORD),
    ]
    settings = {
        "kafka_protocol": "SASL_SSL",
        "kafka_mechanism": "SCRAM-SHA-512",
        "kafka_username": "ops",
        "kafka_password": KAFKA_PASSWORD,
        "kafka_ca_file": certificates / "ca.pem",
        "redis_ca_file": certificates / "ca.pem",
    }
    url = f"rediss://:{REDIS_PASSWORD}@127.0.0.1:{ports['redis']}"
    with (
        kafka,
        RedisServer(folder / "redis", arguments=tls, binary=require_program("redis-server")),
        System(f"127.0.0.1:{ports['SASL_SSL']}", url, folder, "guarded", **settings) as system,
    ):
        system.mutual_tls = f"127.0.0.1:{ports['SSL']}"
        yield system


def test_a_worker_scores_over_tls_and_logs_no_secret(guarded, certificates):
    path = guarded.save(rated("a", "s", 5))
    (worker,) = guarded.start_workers(checkpoint_bytes=1)
    guarded.run("publish", path, "--watermarks", kafka_mechanism="PLAIN")
    guarded.wait()
    assert guarded.export() == guarded.replay(path)
    own = {"kafka_cert_file": certificates / "cert.pem", "kafka_key_file": certificates / "key.pem"}
    shown = guarded.run("status", broker=guarded.mutual_tls, kafka_protocol="SSL", **own).stdout
    assert "up to 2024-03-02" in shown
    assert guarded.stop_worker(worker) == 0
    for secret in (KAFKA_PASSWORD, REDIS_PASSWORD, SECRET):
        assert secret not in worker.log.read_text()


@pytest.mark.parametrize(
    ("setting", "value", "named"),
    [
        ("kafka_password", "wrong-hunter2", "credentials"),
        ("kafka_ca_file", "{certificates}/other-ca.pem", "certificates"),
        ("kafka_protocol", "PLAINTEXT", "Kafka at"),
        ("redis", "rediss://:wrong-hunter2@{redis}", "password"),
        ("redis_ca_file", "{certificates}/other-ca.pem", "redis_ca_file"),
    ],
)
def test_a_wrong_credential_is_one_line_with_no_secret(
    guarded, certificates, setting, value, named
):
    place = guarded.settings["redis"].rpartition("@")[2]
    value = value.format(certificates=certificates, redis=place)
    errors = guarded.run("status", status=1, **{setting: value}).stderr
    assert errors.count("\n") == 1
    assert named in errors
    assert "hunter2" not in errors

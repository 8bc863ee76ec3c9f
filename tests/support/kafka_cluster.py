"""Several Kafka nodes on loopback, each a broker and a controller."""

from pathlib import Path

from repstream.local.kafka import KafkaServer


class KafkaCluster:
    """Stop, kill or start any of `brokers`."""

    def __init__(self, folder, size=3, *, properties=None):
        folders = [Path(folder) / f"node-{number}" for number in range(1, size + 1)]
        self.brokers = [KafkaServer(each, properties=properties) for each in folders]
        for number, broker in enumerate(self.brokers, 1):
            broker.node_id, broker.quorum = number, self.brokers
            broker.cluster_id = self.brokers[0].cluster_id
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self):
        try:
            for broker in self.brokers:
                broker.launch()
            for broker in self.brokers:
                broker.wait_until_ready()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        """Stopped in turn, the last nodes would wait in vain for a quorum to let them go."""
        for broker in self.brokers:
            broker.kill()

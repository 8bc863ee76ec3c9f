"""These modules turn changes of rows into events. They do not talk to Kafka."""

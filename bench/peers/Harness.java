import java.util.Properties;
import java.util.UUID;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/** Runs a Kafka Streams job, and times it from its first record. */
final class Harness {
  private static volatile long startNanos;
  private static long startCpuNanos;

  /** The store has a cache and a changelog. Its kind is "memory" or "rocksdb". */
  static StoreBuilder<KeyValueStore<byte[], byte[]>> store(String name, String kind) {
    var supplier =
        kind.equals("memory")
            ? Stores.inMemoryKeyValueStore(name)
            : Stores.persistentKeyValueStore(name);
    var bytes = Serdes.ByteArray();
    return Stores.keyValueStoreBuilder(supplier, bytes, bytes).withCachingEnabled();
  }

  static void run(Topology topology, String broker, String[] settings) {
    Properties properties = new Properties();
    properties.put("bootstrap.servers", broker);
    properties.put("application.id", "streams-" + UUID.randomUUID());
    for (String setting : settings) {
      String[] pair = setting.split("=", 2);
      properties.put(pair[0], pair[1]);
    }
    KafkaStreams streams = new KafkaStreams(topology, properties);
    streams.setUncaughtExceptionHandler(
        error -> {
          error.printStackTrace();
          Runtime.getRuntime().halt(1);
          return null;
        });
    streams.start();
  }

  /** Only the first call counts. */
  static void begin() {
    if (startNanos == 0) {
      synchronized (Harness.class) {
        if (startNanos == 0) {
          startCpuNanos = cpuNanos();
          startNanos = System.nanoTime();
        }
      }
    }
  }

  /** Prints the result and ends the process, with no last commit. */
  static void finish(long checksum) {
    double seconds = (System.nanoTime() - startNanos) / 1e9;
    double cpuSeconds = (cpuNanos() - startCpuNanos) / 1e9;
    System.out.println(
        "{\"seconds\":" + seconds + ",\"cpu_s\":" + cpuSeconds + ",\"checksum\":" + checksum + "}");
    System.out.flush();
    Runtime.getRuntime().halt(0);
  }

  private static long cpuNanos() {
    return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
  }
}

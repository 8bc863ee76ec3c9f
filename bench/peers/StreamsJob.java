import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** The job of job.py in Kafka Streams: BROKER TOPIC RATINGS STORE [PROPERTY=VALUE...]. */
public final class StreamsJob implements Processor<byte[], byte[], Void, Void> {
  // A seller's state: how many raters gave each value, then each rater's hash and value.
  private static final int STARS = 5;
  private static final int ENTRY = Long.BYTES + 1;
  private static final int FULL = STARS + 100 * ENTRY;
  private static final String STORE = "sellers";
  private static final JsonFactory JSON = new JsonFactory();

  private static final AtomicLong begun = new AtomicLong();
  private static final AtomicLong finished = new AtomicLong();
  private static final AtomicLong checksum = new AtomicLong();
  private static volatile long startNanos;
  private static volatile long startCpuNanos;
  private static long ratings;

  private KeyValueStore<byte[], byte[]> sellers;
  private long rater;
  private int value;

  @Override
  public void init(ProcessorContext<Void, Void> context) {
    sellers = context.getStateStore(STORE);
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    if (record.key() == null) {
      return; // a watermark
    }
    if (begun.get() == 0 && begun.getAndIncrement() == 0) {
      startCpuNanos = cpuNanos();
      startNanos = System.nanoTime();
    }
    parse(record.value());
    byte[] before = sellers.get(record.key());
    byte[] after = withRating(before == null ? new byte[STARS] : before);
    sellers.put(record.key(), after);
    checksum.addAndGet(sumAndMedian(after));
    if (finished.incrementAndGet() == ratings) {
      double seconds = (System.nanoTime() - startNanos) / 1e9;
      double cpuSeconds = (cpuNanos() - startCpuNanos) / 1e9;
      System.out.println(
          "{\"seconds\":" + seconds + ",\"cpu_s\":" + cpuSeconds + ",\"checksum\":" + checksum + "}");
      System.out.flush();
      Runtime.getRuntime().halt(0);
    }
  }

  private void parse(byte[] event) {
    try (JsonParser parser = JSON.createParser(event)) {
      parser.nextToken();
      for (String name; (name = parser.nextFieldName()) != null; ) {
        parser.nextToken();
        if (name.equals("value")) {
          value = parser.getIntValue();
        } else if (name.equals("rater")) {
          char[] text = parser.getTextCharacters();
          rater = 0;
          for (int at = 0; at < parser.getTextLength(); at++) {
            rater = rater * 257 + text[parser.getTextOffset() + at];
          }
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private byte[] withRating(byte[] before) {
    ByteBuffer old = ByteBuffer.wrap(before);
    int dropped = STARS;
    while (dropped < before.length && old.getLong(dropped) != rater) {
      dropped += ENTRY;
    }
    if (dropped == FULL) {
      dropped = STARS;
    }
    int rest = Math.min(dropped + ENTRY, before.length);
    byte[] after = new byte[before.length - (rest - dropped) + ENTRY];
    ByteBuffer.wrap(after)
        .put(before, 0, dropped)
        .put(before, rest, before.length - rest)
        .putLong(rater)
        .put((byte) value);
    if (rest > dropped) {
      after[before[rest - 1] - 1]--;
    }
    after[value - 1]++;
    return after;
  }

  private static int sumAndMedian(byte[] state) {
    int half = (state.length - STARS) / ENTRY / 2;
    int sum = 0;
    int median = 1;
    for (int stars = 1, upTo = 0; stars <= STARS; stars++) {
      sum += stars * state[stars - 1];
      upTo += state[stars - 1];
      median += upTo <= half ? 1 : 0;
    }
    return sum + median;
  }

  private static long cpuNanos() {
    return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
  }

  public static void main(String[] words) {
    ratings = Long.parseLong(words[2]);
    Properties properties = new Properties();
    properties.put("bootstrap.servers", words[0]);
    properties.put("application.id", "streams-" + UUID.randomUUID());
    for (int at = 4; at < words.length; at++) {
      String[] pair = words[at].split("=", 2);
      properties.put(pair[0], pair[1]);
    }
    var supplier =
        words[3].equals("memory")
            ? Stores.inMemoryKeyValueStore(STORE)
            : Stores.persistentKeyValueStore(STORE);
    var bytes = Serdes.ByteArray();
    var store = Stores.keyValueStoreBuilder(supplier, bytes, bytes).withCachingEnabled();
    Topology topology =
        new Topology()
            .addSource("ratings", bytes.deserializer(), bytes.deserializer(), words[1])
            .addProcessor("score", StreamsJob::new, "ratings")
            .addStateStore(store, "score");
    KafkaStreams streams = new KafkaStreams(topology, properties);
    streams.setUncaughtExceptionHandler(
        error -> {
          error.printStackTrace();
          Runtime.getRuntime().halt(1);
          return null;
        });
    streams.start();
  }
}

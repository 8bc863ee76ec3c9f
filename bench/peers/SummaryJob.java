import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.URI;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.Pipeline;

/**
 * The second job of job.py: BROKER TOPIC RATINGS REDIS STORE [PROPERTY=VALUE...].
 *
 * <p>Ratings come keyed by seller. Each becomes a change of two bytes, its old value and its new
 * one, which goes to its seller's histogram and, through a repartition topic, to its item's.
 */
public final class SummaryJob {
  private static final int STARS = 5;
  private static final long WRITE_EVERY_MS = 1000;
  private static final JsonFactory JSON = new JsonFactory();

  private static final AtomicLong applied = new AtomicLong();
  private static final AtomicLong written = new AtomicLong();
  private static long changes; // two for each rating
  private static URI redis;

  private record Change(byte[] item, byte[] values) {}

  /** Keeps each rating's latest value and time, so that an edit replaces what it should. */
  private static final class Versions implements Processor<byte[], byte[], byte[], Change> {
    private ProcessorContext<byte[], Change> context;
    private KeyValueStore<byte[], byte[]> latest;

    @Override
    public void init(ProcessorContext<byte[], Change> context) {
      this.context = context;
      latest = context.getStateStore("ratings");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
      if (record.key() == null) {
        return; // a watermark
      }
      Harness.begin();
      byte[] id = null;
      byte[] item = null;
      byte value = 0;
      long time = 0;
      try (JsonParser parser = JSON.createParser(record.value())) {
        parser.nextToken();
        for (String name; (name = parser.nextFieldName()) != null; ) {
          parser.nextToken();
          switch (name) {
            case "id" -> id = parser.getText().getBytes(UTF_8);
            case "item" -> item = parser.getText().getBytes(UTF_8);
            case "value" -> value = parser.getByteValue();
            case "time" -> time = parser.getLongValue();
            default -> {}
          }
        }
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
      byte[] before = latest.get(id);
      if (before == null || ByteBuffer.wrap(before).getLong(1) < time) {
        latest.put(id, ByteBuffer.allocate(1 + Long.BYTES).put(value).putLong(time).array());
        byte[] values = {before == null ? 0 : before[0], value};
        context.forward(record.withValue(new Change(item, values)));
      }
    }
  }

  /** Keeps a histogram for each key. Those that changed go to Redis once a second, in a pipeline. */
  private static final class Histograms implements Processor<byte[], byte[], Void, Void> {
    private final String name;
    private final Map<ByteBuffer, byte[]> changed = new HashMap<>();
    private final Jedis jedis = new Jedis(redis, 60_000);
    private KeyValueStore<byte[], byte[]> histograms;
    private long unwritten;
    private long writtenAtMs;

    Histograms(String name) {
      this.name = name;
    }

    @Override
    public void init(ProcessorContext<Void, Void> context) {
      histograms = context.getStateStore(name);
      context.schedule(Duration.ofMillis(10), PunctuationType.WALL_CLOCK_TIME, this::writeIfDue);
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
      byte[] before = histograms.get(record.key());
      byte[] after = before == null ? new byte[STARS * Integer.BYTES] : before.clone();
      var counts = ByteBuffer.wrap(after).asIntBuffer();
      int old = record.value()[0];
      int value = record.value()[1];
      if (old != 0) {
        counts.put(old - 1, counts.get(old - 1) - 1);
      }
      counts.put(value - 1, counts.get(value - 1) + 1);
      histograms.put(record.key(), after);
      changed.put(ByteBuffer.wrap(record.key()), after);
      unwritten++;
      applied.incrementAndGet();
    }

    /** At the end of the input it does not wait out its second. */
    private void writeIfDue(long nowMs) {
      if (unwritten == 0 || nowMs - writtenAtMs < WRITE_EVERY_MS && applied.get() < changes) {
        return;
      }
      try (Pipeline pipeline = jedis.pipelined()) {
        changed.forEach(
            (key, state) -> pipeline.set(name + ":" + new String(key.array(), UTF_8), json(state)));
      }
      changed.clear();
      writtenAtMs = System.currentTimeMillis();
      if (written.addAndGet(unwritten) == changes) {
        Harness.finish(0);
      }
      unwritten = 0;
    }

    private static String json(byte[] state) {
      var counts = ByteBuffer.wrap(state).asIntBuffer();
      var text = new StringBuilder("{\"histogram\":");
      long count = 0;
      long sum = 0;
      for (int stars = 1; stars <= STARS; stars++) {
        int some = counts.get();
        count += some;
        sum += (long) stars * some;
        text.append(stars == 1 ? "{\"" : ",\"").append(stars).append("\":").append(some);
      }
      text.append("},\"count\":").append(count).append(",\"average\":").append((double) sum / count);
      return text.append('}').toString();
    }
  }

  public static void main(String[] words) {
    changes = 2 * Long.parseLong(words[2]);
    redis = URI.create(words[3]);
    var bytes = Serdes.ByteArray();
    StreamsBuilder builder = new StreamsBuilder();
    for (String name : new String[] {"ratings", "summary", "item"}) {
      builder.addStateStore(Harness.store(name, words[4]));
    }
    KStream<byte[], Change> stream =
        builder.stream(words[1], Consumed.with(bytes, bytes)).process(Versions::new, "ratings");
    stream.mapValues(Change::values).process(() -> new Histograms("summary"), "summary");
    stream
        .selectKey((seller, change) -> change.item())
        .mapValues(Change::values)
        .repartition(Repartitioned.with(bytes, bytes))
        .process(() -> new Histograms("item"), "item");
    Harness.run(builder.build(), words[0], Arrays.copyOfRange(words, 5, words.length));
  }
}

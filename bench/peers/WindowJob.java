import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** The first job of job.py: BROKER TOPIC RATINGS STORE [PROPERTY=VALUE...]. */
public final class WindowJob implements Processor<byte[], byte[], Void, Void> {
  // A seller's state: how many raters gave each value, then each rater's hash and value.
  private static final int STARS = 5;
  private static final int ENTRY = Long.BYTES + 1;
  private static final int FULL = STARS + 100 * ENTRY;
  private static final String STORE = "sellers";
  private static final JsonFactory JSON = new JsonFactory();

  private static final AtomicLong finished = new AtomicLong();
  private static final AtomicLong checksum = new AtomicLong();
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
    Harness.begin();
    parse(record.value());
    byte[] before = sellers.get(record.key());
    byte[] after = withRating(before == null ? new byte[STARS] : before);
    sellers.put(record.key(), after);
    checksum.addAndGet(sumAndMedian(after));
    if (finished.incrementAndGet() == ratings) {
      Harness.finish(checksum.get());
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

  public static void main(String[] words) {
    ratings = Long.parseLong(words[2]);
    var bytes = Serdes.ByteArray().deserializer();
    Topology topology =
        new Topology()
            .addSource("ratings", bytes, bytes, words[1])
            .addProcessor("score", WindowJob::new, "ratings")
            .addStateStore(Harness.store(STORE, words[3]), "score");
    Harness.run(topology, words[0], Arrays.copyOfRange(words, 4, words.length));
  }
}

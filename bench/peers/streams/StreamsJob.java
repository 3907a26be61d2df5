import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Deserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.AutoOffsetReset;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.processor.TimestampExtractor;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;
import org.apache.kafka.streams.state.WindowStore;

/**
 * Arguments: brokers, topic, group, InfluxDB's write URL, a folder for state, the number of partitions.
 *
 * <p>The DSL would serialize a stream's whole set of users at every event. So this uses the Processor API, with one
 * entry for each user seen and a small cached total for each stream. The topic is keyed by stream: no repartition.
 */
public class StreamsJob {
  private static final byte[] SEEN = {1};

  public static void main(String[] args) throws Exception {
    Properties config = new Properties();
    config.putAll(
        Map.of(
            "bootstrap.servers", args[0],
            "application.id", args[2],
            "state.dir", args[4],
            "commit.interval.ms", "10000",
            "consumer.isolation.level", "read_committed",
            "consumer.max.poll.records", "5000",
            "producer.batch.size", "262144",
            "producer.compression.type", "lz4"));
    CountDownLatch ended = new CountDownLatch(Integer.parseInt(args[5]));
    TimestampExtractor time = (record, previous) -> ((Playback) record.value()).timeMs;
    Deserializer<Playback> decoder = (topic, json) -> Playback.parse(json);
    Topology topology =
        new Topology()
            .addSource(AutoOffsetReset.earliest(), "in", time, Serdes.ByteArray().deserializer(), decoder, args[1])
            .addProcessor("count", () -> new Count(new Influx(args[3]), ended), "in")
            .addStateStore(store("seen"), "count")
            .addStateStore(store("totals").withCachingEnabled(), "count");
    try (KafkaStreams streams = new KafkaStreams(topology, config)) {
      streams.setUncaughtExceptionHandler(
          error -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
            return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
          });
      streams.start();
      ended.await();
    }
  }

  private static StoreBuilder<WindowStore<String, byte[]>> store(String name) {
    Duration window = Duration.ofMillis(Playback.WINDOW_MS);
    Duration retention = window.plusMillis(2 * Playback.GRACE_MS);
    return Stores.windowStoreBuilder(
        Stores.inMemoryWindowStore(name, retention, window, false), Serdes.String(), Serdes.ByteArray());
  }

  static class Count implements Processor<byte[], Playback, Void, Void> {
    private final Influx influx;
    private final CountDownLatch ended;
    private WindowStore<String, byte[]> seen;
    private WindowStore<String, byte[]> totals;
    private long oldestOpenMs = Long.MAX_VALUE;

    Count(Influx influx, CountDownLatch ended) {
      this.influx = influx;
      this.ended = ended;
    }

    @Override
    public void init(ProcessorContext<Void, Void> context) {
      seen = context.getStateStore("seen");
      totals = context.getStateStore("totals");
    }

    @Override
    public void process(Record<byte[], Playback> record) {
      Playback event = record.value();
      long startMs = event.timeMs - event.timeMs % Playback.WINDOW_MS;
      oldestOpenMs = Math.min(oldestOpenMs, startMs);
      while (oldestOpenMs + Playback.WINDOW_MS + Playback.GRACE_MS <= event.timeMs) emitOldest();
      if (event.stream.equals("end")) {
        ended.countDown();
        return;
      }
      byte[] stored = totals.fetch(event.stream, startMs);
      ByteBuffer total = ByteBuffer.wrap(stored == null ? new byte[16] : stored.clone());
      String pair = event.stream + ' ' + event.user;
      if (seen.fetch(pair, startMs) == null) {
        seen.put(pair, SEEN, startMs);
        total.putLong(0, total.getLong(0) + 1);
      }
      totals.put(event.stream, total.putDouble(8, total.getDouble(8) + event.bytes).array(), startMs);
    }

    private void emitOldest() {
      Instant start = Instant.ofEpochMilli(oldestOpenMs);
      try (var results = totals.fetchAll(start, start)) {
        results.forEachRemaining(
            result -> {
              ByteBuffer total = ByteBuffer.wrap(result.value);
              influx.add(Playback.line(result.key.key(), total.getLong(0), total.getDouble(8), oldestOpenMs));
            });
      }
      influx.flush();
      oldestOpenMs += Playback.WINDOW_MS;
    }
  }
}

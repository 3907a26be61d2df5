import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.TreeMap;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * Fills a topic with seeded playback events, and is the oracle: it writes the right points from the numbers that it
 * drew, without reading any event back.
 *
 * <p>Arguments: brokers, topic, partitions, events, events per window, streams, users, a file for the right points, a
 * file for a sample of the events, whether a stream keeps to one partition, and whether to write the points of
 * {@link Dashboard} too. After the last window each partition gets one event of the stream "end", which tells a job that has no drain to stop. No contender's point for that stream
 * is looked at.
 */
public class Fill {
  static final long START_MS = Instant.parse("2026-03-10T12:00:00Z").toEpochMilli();
  private static final long WINDOW_MS = 300_000;
  private static final int DISORDER_MS = 5000;
  private static final int SAMPLE_EVENTS = 500_000;
  private static final DateTimeFormatter ISO =
      DateTimeFormatter.ofPattern("uuuu-MM-dd'T'HH:mm:ss.SSS'Z'").withZone(ZoneOffset.UTC);
  static final String[] COUNTRIES = {"NL", "DE", "US", "BR", "IN", "JP", "FR"};
  static final String[] PLAYERS = {"web", "android", "ios", "tv"};

  static class Audience {
    final Set<Integer> users = new HashSet<>();
    long bytes;
  }

  public static void main(String[] args) throws Exception {
    String topic = args[1];
    int partitions = Integer.parseInt(args[2]);
    long events = Long.parseLong(args[3]);
    long eventsPerWindow = Long.parseLong(args[4]);
    int streams = Integer.parseInt(args[5]);
    int users = Integer.parseInt(args[6]);
    boolean keyed = Boolean.parseBoolean(args[9]);
    Dashboard dashboard = Boolean.parseBoolean(args[10]) ? new Dashboard((int) events + partitions) : null;
    Map<String, Object> config =
        Map.of("bootstrap.servers", args[0], "compression.type", "lz4", "batch.size", 262_144, "linger.ms", 100);
    SplittableRandom random = new SplittableRandom(1);
    TreeMap<Long, Map<Integer, Audience>> windows = new TreeMap<>();

    try (var producer = new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer());
        var points = new PrintWriter(args[7]);
        var sample = new PrintWriter(args[8])) {
      for (long n = 0; n < events; n++) {
        long nowMs = START_MS + n * WINDOW_MS / eventsPerWindow;
        long timeMs = Math.max(START_MS, nowMs - random.nextInt(DISORDER_MS));
        // Zipf's law: the n-th stream has 1/n of the first one's events.
        int stream = (int) Math.pow(streams + 1, random.nextDouble());
        int user = random.nextInt(users);
        int bytes = random.nextInt(4_000_000);
        int bitrate = (1 + random.nextInt(8)) * 750;
        int p2pBytes = random.nextInt(bytes + 1);
        int bufferingMs = random.nextInt(900);
        String json = event(timeMs, "stream-" + stream, user, bytes, p2pBytes, bufferingMs, bitrate);
        int partition = (int) ((keyed ? stream : n) % partitions);
        producer.send(new ProducerRecord<>(topic, partition, utf8("stream-" + stream), utf8(json)));
        if (n < SAMPLE_EVENTS) sample.println(json);
        if (dashboard != null) dashboard.add(timeMs, stream, user, bytes, bitrate, bufferingMs);

        Audience audience =
            windows
                .computeIfAbsent(timeMs - timeMs % WINDOW_MS, start -> new HashMap<>())
                .computeIfAbsent(stream, id -> new Audience());
        audience.users.add(user);
        audience.bytes += bytes;
        if (windows.firstKey() + WINDOW_MS + DISORDER_MS < nowMs) print(windows.pollFirstEntry(), points);
      }
      long endMs = windows.lastKey() + 2 * WINDOW_MS;
      while (!windows.isEmpty()) print(windows.pollFirstEntry(), points);
      for (int partition = 0; partition < partitions; partition++) {
        String json = event(endMs, "end", 0, 0, 0, 0, 750);
        producer.send(new ProducerRecord<>(topic, partition, utf8("end"), utf8(json))).get();
        if (dashboard != null) dashboard.add(endMs, 0, 0, 0, 750, 0);
      }
      if (dashboard != null) dashboard.print(points);
    }
  }

  private static String event(long timeMs, String stream, int user, int bytes, int p2pBytes, int bufferingMs, int bitrate) {
    return "{\"time\":\"" + ISO.format(Instant.ofEpochMilli(timeMs))
        + "\",\"stream_id\":\"" + stream
        + "\",\"user_id\":\"user-" + user
        + "\",\"bytes\":" + bytes
        + ",\"p2p_bytes\":" + p2pBytes
        + ",\"buffering_ms\":" + bufferingMs
        + ",\"bitrate\":" + bitrate
        + ",\"player\":\"" + PLAYERS[user % PLAYERS.length]
        + "\",\"geo\":{\"country\":\"" + COUNTRIES[user % COUNTRIES.length]
        + "\",\"asn\":" + (1000 + user % 60_000) + "}}";
  }

  private static void print(Map.Entry<Long, Map<Integer, Audience>> window, PrintWriter points) {
    window.getValue().forEach((stream, audience) ->
        points.println("playback,stream_id=stream-" + stream + " viewers=" + audience.users.size()
            + "i,bytes=" + audience.bytes + " " + window.getKey()));
  }

  private static byte[] utf8(String text) {
    return text.getBytes(StandardCharsets.UTF_8);
  }
}

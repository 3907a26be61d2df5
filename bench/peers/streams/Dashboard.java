import java.io.PrintWriter;
import java.util.Arrays;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.IntFunction;
import java.util.function.IntUnaryOperator;

/**
 * The right points of a dashboard: four tags at four sizes, each with a count, a sum, a distinct count and a
 * percentile. That comes by nearest rank (`p95`, as in Weir) and interpolated (`p95_interpolated`, as in Flink).
 */
class Dashboard {
  private static final Map<String, Long> SIZES =
      Map.of("1m", 60_000L, "5m", 300_000L, "1h", 3_600_000L, "1d", 86_400_000L);
  private static final int USER_BITS = 27;
  private static final int GROUP_BITS = 20;

  private final long[] timesMs;
  private final int[] streams;
  private final int[] users;
  private final int[] bytes;
  private final int[] bitrates;
  private final int[] bufferings;
  private int size;

  Dashboard(int capacity) {
    timesMs = new long[capacity];
    streams = new int[capacity];
    users = new int[capacity];
    bytes = new int[capacity];
    bitrates = new int[capacity];
    bufferings = new int[capacity];
  }

  /** Stream 0 is the stream "end". */
  void add(long timeMs, int stream, int user, int byteCount, int bitrate, int bufferingMs) {
    timesMs[size] = timeMs;
    streams[size] = stream;
    users[size] = user;
    bytes[size] = byteCount;
    bufferings[size] = bufferingMs;
    bitrates[size++] = bitrate;
  }

  void print(PrintWriter points) {
    print(points, "stream_id", at -> streams[at], stream -> stream == 0 ? null : "stream-" + stream);
    print(points, "player", at -> users[at] % Fill.PLAYERS.length, player -> Fill.PLAYERS[player]);
    print(points, "country", at -> users[at] % Fill.COUNTRIES.length, country -> Fill.COUNTRIES[country]);
    print(points, "bitrate", at -> bitrates[at], Integer::toString);
  }

  private void print(PrintWriter points, String tag, IntUnaryOperator groupOf, IntFunction<String> nameOf) {
    SIZES.forEach((sizeName, sizeMs) -> {
      long firstWindow = Fill.START_MS / sizeMs;
      // For each window and group: its events, bytes and users, and where its values begin in `ranked`.
      TreeMap<Long, long[]> totals = new TreeMap<>();
      long[] seen = new long[size];
      long[] ranked = new long[size];
      for (int at = 0; at < size; at++) {
        long key = (timesMs[at] / sizeMs - firstWindow) << GROUP_BITS | groupOf.applyAsInt(at);
        long[] total = totals.computeIfAbsent(key, any -> new long[4]);
        total[0]++;
        total[1] += bytes[at];
        seen[at] = key << USER_BITS | users[at];
        ranked[at] = key << USER_BITS | bufferings[at];
      }
      Arrays.sort(seen);
      for (int at = 0; at < size; at++) if (at == 0 || seen[at] != seen[at - 1]) totals.get(seen[at] >> USER_BITS)[2]++;
      Arrays.sort(ranked);
      for (int at = size - 1; at >= 0; at--) totals.get(ranked[at] >> USER_BITS)[3] = at;
      totals.forEach((key, total) -> {
        String name = nameOf.apply((int) (key & (1 << GROUP_BITS) - 1));
        long startMs = ((key >> GROUP_BITS) + firstWindow) * sizeMs;
        if (name == null) return;
        IntUnaryOperator valueAt = rank -> (int) (ranked[(int) total[3] + rank] & (1 << USER_BITS) - 1);
        int nearest = valueAt.applyAsInt((int) ((total[0] * 95 + 99) / 100) - 1);
        double place = (total[0] - 1) * 0.95;
        int below = valueAt.applyAsInt((int) place);
        double between = below + (place - (int) place) * (valueAt.applyAsInt((int) Math.ceil(place)) - below);
        points.println("by_" + tag + "_" + sizeName + "," + tag + "=" + name + " events=" + total[0] + "i,bytes="
            + total[1] + ",viewers=" + total[2] + "i,p95=" + nearest + ",p95_interpolated=" + between + " " + startMs);
      });
    });
  }
}

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonProperty;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.module.blackbird.BlackbirdModule;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.LocalDate;

/** The fields of an event that the job reads. The others are skipped without being built. */
@JsonIgnoreProperties(ignoreUnknown = true)
public class Playback {
  public static final long WINDOW_MS = 300_000;
  public static final long GRACE_MS = 30_000;

  private static final ObjectReader READER =
      new ObjectMapper().registerModule(new BlackbirdModule()).readerFor(Playback.class);

  public long timeMs;

  @JsonProperty("stream_id")
  public String stream;

  @JsonProperty("user_id")
  public String user;

  public long bytes;

  public static Playback parse(byte[] json) {
    try {
      return READER.readValue(json);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Reads 2026-03-10T12:00:00.000Z by position: Instant.parse would cost as much as the rest of the event. */
  @JsonProperty("time")
  public void readTime(String iso) {
    long day = LocalDate.of(digits(iso, 0, 4), digits(iso, 5, 7), digits(iso, 8, 10)).toEpochDay();
    long seconds = ((day * 24 + digits(iso, 11, 13)) * 60 + digits(iso, 14, 16)) * 60 + digits(iso, 17, 19);
    timeMs = seconds * 1000 + digits(iso, 20, 23);
  }

  private static int digits(String text, int from, int to) {
    return Integer.parseInt(text, from, to, 10);
  }

  public static String line(String stream, long viewers, double bytes, long startMs) {
    return "playback,stream_id=" + stream + " viewers=" + viewers + "i,bytes=" + (long) bytes + " " + startMs;
  }
}

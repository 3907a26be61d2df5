import java.io.IOException;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.net.HttpURLConnection;
import java.net.URI;
import java.nio.charset.StandardCharsets;

/** Writes lines in batches of 5,000, as Weir does. */
public class Influx {
  private final URI url;
  private final StringBuilder batch = new StringBuilder();
  private int lines;

  public Influx(String url) {
    this.url = URI.create(url);
  }

  public void add(String line) {
    batch.append(line).append('\n');
    if (++lines == 5000) flush();
  }

  public void flush() {
    if (lines == 0) return;
    try {
      HttpURLConnection request = (HttpURLConnection) url.toURL().openConnection();
      request.setDoOutput(true);
      request.setRequestProperty("Content-Type", "text/plain");
      try (OutputStream body = request.getOutputStream()) {
        body.write(batch.toString().getBytes(StandardCharsets.UTF_8));
      }
      if (request.getResponseCode() != 204) throw new IOException("InfluxDB answered " + request.getResponseCode());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    batch.setLength(0);
    lines = 0;
  }
}

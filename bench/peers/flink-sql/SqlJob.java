import java.time.LocalDate;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.api.StatementSet;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.data.TimestampData;
import org.apache.flink.table.functions.ScalarFunction;

/**
 * Runs a job of Flink SQL. Arguments: brokers, topic, group, InfluxDB's write URL, a folder for checkpoints. The
 * variable COLUMNS describes the table `events`. QUERIES holds queries that give line protocol, with ";" between them,
 * which run as one statement set.
 */
public class SqlJob {
  public static void main(String[] args) throws Exception {
    Configuration config = new Configuration();
    config.setString("state.backend.type", "hashmap");
    config.setString("execution.checkpointing.interval", "10s");
    config.setString("execution.checkpointing.dir", "file://" + args[4]);
    config.setString("pipeline.object-reuse", "true");
    config.setString("restart-strategy.type", "none");
    config.setString("rest.bind-address", "127.0.0.1");
    config.setString("table.local-time-zone", "UTC");
    StreamTableEnvironment tables =
        StreamTableEnvironment.create(StreamExecutionEnvironment.createLocalEnvironment(1, config));
    tables.createTemporarySystemFunction("iso_time", IsoTime.class);
    tables.createTemporarySystemFunction("epoch_ms", EpochMs.class);
    tables.executeSql(
        """
        CREATE TABLE events (%s) WITH (
          'connector' = 'kafka', 'format' = 'json', 'properties.bootstrap.servers' = '%s', 'topic' = '%s',
          'properties.group.id' = '%s', 'properties.isolation.level' = 'read_committed',
          'properties.max.poll.records' = '5000',
          'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset',
          'scan.watermark.alignment.group' = 'all', 'scan.watermark.alignment.max-drift' = '5min',
          'scan.watermark.alignment.update-interval' = '100ms')"""
            .formatted(System.getenv("COLUMNS"), args[0], args[1], args[2]));
    tables.executeSql("CREATE TABLE points (line STRING) WITH ('connector' = 'influx', 'url' = '" + args[3] + "')");
    StatementSet all = tables.createStatementSet();
    for (String query : System.getenv("QUERIES").split(";")) all.addInsertSql("INSERT INTO points " + query);
    all.execute().await();
  }

  /** Reads 2026-03-10T12:00:00.000Z by position: the format's own parser would cost as much as the rest of the event. */
  public static class IsoTime extends ScalarFunction {
    public @DataTypeHint(value = "TIMESTAMP(3)", bridgedTo = TimestampData.class) TimestampData eval(
        @DataTypeHint(value = "STRING", bridgedTo = StringData.class) StringData time) {
      String iso = time.toString();
      long day = LocalDate.of(digits(iso, 0, 4), digits(iso, 5, 7), digits(iso, 8, 10)).toEpochDay();
      long seconds = ((day * 24 + digits(iso, 11, 13)) * 60 + digits(iso, 14, 16)) * 60 + digits(iso, 17, 19);
      return TimestampData.fromEpochMillis(seconds * 1000 + digits(iso, 20, 23));
    }

    private static int digits(String text, int from, int to) {
      return Integer.parseInt(text, from, to, 10);
    }
  }

  public static class EpochMs extends ScalarFunction {
    public long eval(@DataTypeHint(value = "TIMESTAMP(3)", bridgedTo = TimestampData.class) TimestampData time) {
      return time.getMillisecond();
    }
  }
}

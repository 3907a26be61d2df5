import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.AggregateFunction;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.connector.sink2.Sink;
import org.apache.flink.api.connector.sink2.SinkWriter;
import org.apache.flink.api.connector.sink2.WriterInitContext;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.datastream.DataStreamUtils;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.windowing.ProcessWindowFunction;
import org.apache.flink.streaming.api.windowing.assigners.TumblingEventTimeWindows;
import org.apache.flink.streaming.api.windowing.windows.TimeWindow;
import org.apache.flink.util.Collector;

/** Arguments: brokers, topic, group, InfluxDB's write URL, a folder for checkpoints. */
public class FlinkJob {
  public static void main(String[] args) throws Exception {
    Configuration config = new Configuration();
    config.setString("state.backend.type", "hashmap");
    config.setString("execution.checkpointing.interval", "10s");
    config.setString("execution.checkpointing.dir", "file://" + args[4]);
    config.setString("pipeline.object-reuse", "true");
    // Fails rather than fall back on Kryo.
    config.setString("pipeline.generic-types", "false");
    // Nothing crosses the network, so its buffers would only add to the memory.
    config.setString("taskmanager.memory.network.min", "4m");
    config.setString("taskmanager.memory.network.max", "4m");
    config.setString("rest.bind-address", "127.0.0.1");
    StreamExecutionEnvironment env = StreamExecutionEnvironment.createLocalEnvironment(1, config);

    KafkaSource<Playback> source =
        KafkaSource.<Playback>builder()
            .setBootstrapServers(args[0])
            .setTopics(args[1])
            .setGroupId(args[2])
            .setStartingOffsets(OffsetsInitializer.earliest())
            .setBounded(OffsetsInitializer.latest())
            .setProperty("isolation.level", "read_committed")
            .setProperty("max.poll.records", "5000")
            .setValueOnlyDeserializer(new Decoder())
            .build();
    // Alignment keeps the thin partitions from running ahead and opening every window at once.
    WatermarkStrategy<Playback> watermarks =
        WatermarkStrategy.<Playback>forBoundedOutOfOrderness(Duration.ofMillis(Playback.GRACE_MS))
            .withTimestampAssigner((event, stamp) -> event.timeMs)
            .withWatermarkAlignment("all", Duration.ofMillis(Playback.WINDOW_MS), Duration.ofMillis(100));
    DataStream<Playback> events = env.fromSource(source, watermarks, "playback");

    // With one subtask the stream is keyed already. That chains the whole job, and no event is ever serialized.
    DataStreamUtils.reinterpretAsKeyedStream(events, event -> event.stream, Types.STRING)
        .window(TumblingEventTimeWindows.of(Duration.ofMillis(Playback.WINDOW_MS)))
        .aggregate(new Count(), new ToLine())
        .sinkTo(new InfluxSink(args[3]));
    env.execute();
  }

  public static class Decoder extends AbstractDeserializationSchema<Playback> {
    @Override
    public Playback deserialize(byte[] json) {
      return Playback.parse(json);
    }
  }

  public static class Audience {
    public Set<String> users = new HashSet<>();
    public double bytes;
  }

  public static class Count implements AggregateFunction<Playback, Audience, Audience> {
    @Override
    public Audience createAccumulator() {
      return new Audience();
    }

    @Override
    public Audience add(Playback event, Audience audience) {
      audience.users.add(event.user);
      audience.bytes += event.bytes;
      return audience;
    }

    @Override
    public Audience getResult(Audience audience) {
      return audience;
    }

    @Override
    public Audience merge(Audience into, Audience other) {
      into.users.addAll(other.users);
      into.bytes += other.bytes;
      return into;
    }
  }

  public static class ToLine extends ProcessWindowFunction<Audience, String, String, TimeWindow> {
    @Override
    public void process(String stream, Context context, Iterable<Audience> results, Collector<String> out) {
      Audience audience = results.iterator().next();
      out.collect(Playback.line(stream, audience.users.size(), audience.bytes, context.window().getStart()));
    }
  }

  public record InfluxSink(String url) implements Sink<String> {
    @Override
    public SinkWriter<String> createWriter(WriterInitContext init) {
      Influx influx = new Influx(url);
      return new SinkWriter<>() {
        @Override
        public void write(String line, Context context) {
          influx.add(line);
        }

        @Override
        public void flush(boolean endOfInput) {
          influx.flush();
        }

        @Override
        public void close() {}
      };
    }
  }
}

import java.util.Set;
import org.apache.flink.api.connector.sink2.Sink;
import org.apache.flink.api.connector.sink2.SinkWriter;
import org.apache.flink.api.connector.sink2.WriterInitContext;
import org.apache.flink.configuration.ConfigOption;
import org.apache.flink.configuration.ConfigOptions;
import org.apache.flink.table.connector.ChangelogMode;
import org.apache.flink.table.connector.sink.DynamicTableSink;
import org.apache.flink.table.connector.sink.SinkV2Provider;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.factories.DynamicTableSinkFactory;

/** The connector `influx`: a table of one column, which holds line protocol. */
public class InfluxTable implements DynamicTableSinkFactory {
  private static final ConfigOption<String> URL = ConfigOptions.key("url").stringType().noDefaultValue();

  @Override
  public String factoryIdentifier() {
    return "influx";
  }

  @Override
  public Set<ConfigOption<?>> requiredOptions() {
    return Set.of(URL);
  }

  @Override
  public Set<ConfigOption<?>> optionalOptions() {
    return Set.of();
  }

  @Override
  public DynamicTableSink createDynamicTableSink(Context context) {
    return new Table(context.getCatalogTable().getOptions().get(URL.key()));
  }

  record Table(String url) implements DynamicTableSink {
    @Override
    public ChangelogMode getChangelogMode(ChangelogMode requested) {
      return ChangelogMode.insertOnly();
    }

    @Override
    public SinkRuntimeProvider getSinkRuntimeProvider(Context context) {
      return SinkV2Provider.of(new Lines(url));
    }

    @Override
    public DynamicTableSink copy() {
      return this;
    }

    @Override
    public String asSummaryString() {
      return "InfluxDB";
    }
  }

  record Lines(String url) implements Sink<RowData> {
    @Override
    public SinkWriter<RowData> createWriter(WriterInitContext init) {
      Influx influx = new Influx(url);
      return new SinkWriter<>() {
        @Override
        public void write(RowData row, Context context) {
          influx.add(row.getString(0).toString());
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

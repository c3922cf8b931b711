import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.processor.api.RecordMetadata;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.apache.kafka.streams.state.Stores;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Cache;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;
import org.rocksdb.WriteBufferManager;

/**
 * The operator's traffic without its work: for each message, read and rewrite the key's state and
 * emit an answer. It parses nothing and computes nothing; both are copies of samples.
 *
 * <p>Usage: Peer INPUT OUTPUT SAMPLES NAME=VALUE...
 */
public final class Peer extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
  private static final String STORE = "states";
  private static final long ROCKS_BYTES = Long.getLong("rocks.mib", 0) << 20;

  /** Has all stores share ROCKS_BYTES, of which their write buffers may take half. */
  public static final class SharedMemory implements RocksDBConfigSetter {
    private static final Cache CACHE = new LRUCache(ROCKS_BYTES, -1, false, 0.2);
    private static final WriteBufferManager BUFFERS = new WriteBufferManager(ROCKS_BYTES / 2, CACHE);

    @Override
    public void setConfig(String store, Options options, Map<String, Object> config) {
      BlockBasedTableConfig tables = (BlockBasedTableConfig) options.tableFormatConfig();
      tables.setBlockCache(CACHE);
      options.setTableFormatConfig(tables);
      options.setWriteBufferManager(BUFFERS);
    }

    @Override
    public void close(String store, Options options) {}
  }

  private record Sample(byte[] state, byte[] answer) {}

  private final List<Sample> samples;
  private KeyValueStore<byte[], byte[]> states;
  private int next;

  private Peer(List<Sample> samples) {
    this.samples = samples;
  }

  @Override
  public void init(ProcessorContext<byte[], byte[]> context) {
    super.init(context);
    states = context.getStateStore(STORE);
  }

  @Override
  public void process(Record<byte[], byte[]> message) {
    Sample sample = samples.get(next);
    next = (next + 1) % samples.size();

    byte[] before = states.get(message.key());
    byte[] after = sample.state().clone();
    after[0] = (byte) (before == null ? 0 : before[0] + 1);
    states.put(message.key(), after);

    RecordMetadata input = context().recordMetadata().orElseThrow();
    String source = input.partition() + ":" + input.offset();
    Record<byte[], byte[]> answer = message.withValue(sample.answer());
    answer.headers().add("squint.source", source.getBytes(StandardCharsets.US_ASCII));
    context().forward(answer);
  }

  public static void main(String[] args) throws IOException {
    List<Sample> samples = new ArrayList<>();
    ByteBuffer file = ByteBuffer.wrap(Files.readAllBytes(Path.of(args[2])));
    while (file.hasRemaining()) {
      samples.add(new Sample(take(file), take(file)));
    }
    Properties config = new Properties();
    config.put(StreamsConfig.DEFAULT_KEY_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
    config.put(StreamsConfig.DEFAULT_VALUE_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
    if (ROCKS_BYTES > 0) {
      config.put(StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG, SharedMemory.class);
    }
    for (int i = 3; i < args.length; i++) {
      String[] property = args[i].split("=", 2);
      config.put(property[0], property[1]);
    }

    // The cache makes it one changelog record per key and commit, as in the operator.
    var store =
        Stores.keyValueStoreBuilder(
                Stores.persistentKeyValueStore(STORE), Serdes.ByteArray(), Serdes.ByteArray())
            .withCachingEnabled();
    Topology topology =
        new Topology()
            .addSource("input", args[0])
            .addProcessor("step", () -> new Peer(samples), "input")
            .addStateStore(store, "step")
            .addSink("output", args[1], "step");
    new KafkaStreams(topology, config).start();
  }

  private static byte[] take(ByteBuffer file) {
    byte[] bytes = new byte[file.getInt()];
    file.get(bytes);
    return bytes;
  }
}

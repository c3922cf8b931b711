import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Rules like those of managed clusters, for the topics whose names start with "strict". */
public class StrictPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        if (!request.topic().startsWith("strict")) {
            return;
        }
        Map<String, String> configs = request.configs();
        if (configs.containsKey("unclean.leader.election.enable")) {
            throw new PolicyViolationException("unclean.leader.election.enable may not be set");
        }
        if (Long.parseLong(configs.getOrDefault("max.message.bytes", "0")) > 8 << 20) {
            throw new PolicyViolationException("max.message.bytes may be at most 8 MiB");
        }
        if (!configs.containsKey("min.insync.replicas") || !configs.containsKey("retention.ms")) {
            throw new PolicyViolationException("min.insync.replicas and retention.ms must be set");
        }
    }

    @Override
    public void configure(Map<String, ?> configs) {}

    @Override
    public void close() {}
}

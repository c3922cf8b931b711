// Package chaos tests the squint binary on Apache Kafka, under faults and
// behind TLS, SASL and ACLs. Its tests need the build tag external, and the
// slow ones the tag long as well. docs/exactly-once.md has the results.
//
// Input flows during each fault, and package witness then judges the answers.
// That package also makes the input. A replica that exits or parks without
// cause fails the test.
//
// "Mid-transaction" is not left to chance. The test freezes the replica, and asks
// the broker whether one of its transactions is open and has written state. If
// none is, it wakes the replica and tries again.
//
// # The scenarios
//
// `make test-kafka` runs each of these briefly. They require more than right answers:
//
//   - SIGKILL at random, mid-transaction or while starting. Only the changelog's
//     tail is read again.
//   - SIGSTOP until other replicas take over, or the transaction times out. The
//     woken replica goes back to work.
//   - One, three and then two replicas. Partitions stay with their state, and
//     move on soon after a clean stop.
//   - The state folder deleted, or replaced by an older copy. It is restored.
//   - One of Pebble's files removed, cut short or altered. The process does not
//     exit, and a folder that is found corrupt is set aside and rebuilt.
//   - The folder locked, or the disk full. The process exits with 1 and the cause.
//   - The only broker killed mid-transaction. The replicas outlast it. Its
//     controller runs apart, or Kafka would sometimes leave the transaction hanging.
//   - One of three brokers killed, a leader and then a coordinator. Work goes on
//     while it is down.
//   - A folder so old that compaction has removed deletions which it missed. The
//     deleted streams do not come back.
//   - Upstream transactions that interleave. Only committed input is answered.
//   - Each compression codec, and expired transactional ids and group offsets.
//   - An export beside writes and compaction. Each state equals the undisturbed
//     one at the offsets that the export names.
//   - An import to other partition counts, and partitions added under load. The
//     answers go on as if nothing had moved.
//   - A release and this build take turns on one folder, and then run side by
//     side. Nothing is rebuilt, and the answers are those of the release alone,
//     but for the wording of dead letters.
//
// The tests of package operator cover what needs a finer hand: each Kafka request
// lost or delayed, each write to Pebble failing, power loss, and the causes of parking.
//
// # The long run
//
// `make chaos` deals shuffled decks of faults, which long_test.go lists. An
// application gets its next fault only after every partition has committed new
// input. This runs a tenth of the faults, with another seed:
//
//	go test -tags external,long -v -timeout 1h -run TestLong ./test/chaos -seed 7 -percent 10
//
// Only the lone broker drops deletions from the changelog at once. Among three,
// one that is down for longer than delete.retention.ms could miss a deletion for good.
package chaos

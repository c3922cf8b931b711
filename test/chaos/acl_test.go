//go:build external

package chaos

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// An acl is one operation on one resource, as the manual spells them.
type acl struct{ kind, name, operation string }

// documented returns the ACLs that docs/clusters.md lists for a command, so
// that the manual itself is what these tests prove.
func documented(t *testing.T, command string) (acls []acl) {
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "clusters.md"))
	must(t, err)
	for line := range strings.Lines(strings.ReplaceAll(string(page), "`", "")) {
		cells := strings.Split(strings.Trim(line, "| \n"), " | ")
		if len(cells) != 4 || !slices.Contains(strings.Split(cells[0], ", "), command) {
			continue
		}
		for name := range strings.SplitSeq(cells[2], ", ") {
			for operation := range strings.SplitSeq(cells[3], ", ") {
				acls = append(acls, acl{cells[1], name, operation})
			}
		}
	}
	if len(acls) == 0 {
		t.Fatalf("docs/clusters.md lists no ACLs for %s", command)
	}
	return acls
}

func (a acl) resource(r *rig) string {
	return strings.NewReplacer("APP", r.ID, "INPUT", r.Input, "OUTPUT", r.Output, "BLENDS", r.Blends).Replace(a.name)
}

func (a acl) builder(r *rig) *kadm.ACLBuilder {
	operation, err := kmsg.ParseACLOperation(a.operation)
	must(r.t, err)
	b := kadm.NewACLs().Operations(operation).ResourcePatternType(kadm.ACLPatternLiteral)
	switch a.kind {
	case "Topic":
		return b.Topics(a.resource(r))
	case "Group":
		return b.Groups(a.resource(r))
	case "TransactionalId":
		return b.TransactionalIDs(a.resource(r))
	case "TransactionalId, prefixed":
		return b.TransactionalIDs(a.resource(r)).ResourcePatternType(kadm.ACLPatternPrefixed)
	}
	r.t.Fatalf("unknown kind of resource %q", a.kind)
	return nil
}

// allowOnly replaces all the user's ACLs.
func (g *guarded) allowOnly(r *rig, acls []acl) {
	ctx := patient(r.t)
	all := kadm.NewACLs().AnyResource().ResourcePatternType(kadm.ACLPatternAny).Operations().Allow().AllowHosts()
	_, err := r.admin.DeleteACLs(ctx, all)
	must(r.t, err)
	for _, a := range acls {
		_, err := r.admin.CreateACLs(ctx, a.builder(r).Allow("User:"+g.Secure.User).AllowHosts("*"))
		must(r.t, err)
	}
	eventually(r.t, func() error {
		results, err := r.admin.DescribeACLs(ctx, all)
		if err == nil && len(results[0].Described) != len(acls) {
			err = fmt.Errorf("the broker enforces %d ACLs, want %d", len(results[0].Described), len(acls))
		}
		return err
	})
}

// createTopics does what an administrator would for a user who may not.
func (r *rig) createTopics() {
	for topic, policy := range map[string]string{r.Input: "delete", r.Output: "delete", r.Blends: "delete", r.DeadLetters(): "delete", r.Changelog(): "compact"} {
		_, err := r.admin.CreateTopic(patient(r.t), int32(r.partitions), -1, map[string]*string{"cleanup.policy": &policy}, topic)
		must(r.t, err)
		_, err = r.Ends(patient(r.t), topic)
		must(r.t, err)
	}
}

// An aclCheck is given all but one of a command's ACLs, and that one.
type aclCheck = func(t *testing.T, others []acl, missing acl)

// testACLsOfRequests covers the commands that need an application with streams.
func (g *guarded) testACLsOfRequests(t *testing.T, without func(*testing.T, string, aclCheck)) {
	old, next := newRig(t, g.Addrs()), newRig(t, g.Addrs())
	old.partitions, next.partitions = 1, 1
	old.ID, old.Input = "OLD-"+next.ID, "OLD-"+next.Input
	p := old.add().start()
	old.send(50)
	old.drain()
	p.stop()
	next.createTopics()
	as, ofOld := g.mutualTLS(), []string{"--app-id", old.ID, "--input", old.Input}
	succeed := func(r *rig, acls []acl, arguments []string) {
		g.allowOnly(r, acls)
		must(t, g.start(t, as, arguments).Wait(patient(t)))
	}
	refuse := func(r *rig, besides []acl, arguments []string) aclCheck {
		return func(t *testing.T, others []acl, missing acl) {
			g.allowOnly(r, append(others, besides...))
			expectRefusal(t, g.start(t, as, arguments), "ACL", missing.resource(r))
		}
	}

	for _, line := range []string{"state change --all --discount=0.5", "state rename a b --all", "state discard --above=1000000 --all", "state publish --all", "state prune --idle=1ms --delete"} {
		words := strings.Fields(line)
		succeed(old, documented(t, words[0]+" "+words[1]), append(words, ofOld...))
	}
	without(t, "state publish", refuse(old, nil, append([]string{"state", "publish", "--all"}, ofOld...)))

	blends := []string{"tail", "--exit", "--blends", old.Blends}
	succeed(old, documented(t, "tail --blends"), blends)
	without(t, "tail --blends", refuse(old, nil, blends))

	carry := append([]string{"state", "import", old.export(), "--partitioner=murmur2", "--carry", old.Input}, next.topicFlags()...)
	without(t, "and for --carry", refuse(next, documented(t, "state import"), carry))
	succeed(next, append(documented(t, "state import"), documented(t, "and for --carry")...), carry)
}

// Each documented ACL is needed, and the error says which resource lacks one.
func (g *guarded) testMissingACLs(t *testing.T) {
	as := g.mutualTLS()
	without := func(t *testing.T, command string, check aclCheck) {
		acls := documented(t, command)
		for i, missing := range acls {
			t.Run(fmt.Sprintf("%s without %s on %s", command, missing.operation, missing.name), func(t *testing.T) {
				others := slices.Delete(slices.Clone(acls), i, i+1)
				check(t, others, missing)
				// These imply Describe, whose lack is met first.
				if missing.operation == "Read" || missing.operation == "Write" {
					check(t, append(others, acl{missing.kind, missing.name, "Describe"}), missing)
				}
			})
		}
	}
	small := func(t *testing.T) *rig {
		r := newRig(t, g.Addrs())
		r.partitions = 1
		return r
	}

	for _, command := range []string{"send", "tail", "tail --dead-letters", "state list", "state show", "state export", "state import"} {
		without(t, command, func(t *testing.T, others []acl, missing acl) {
			r := small(t)
			r.createTopics()
			if command != "state import" { // an empty changelog is never read
				producer, err := r.Client()
				must(t, err)
				defer producer.Close()
				must(t, producer.ProduceSync(patient(t), &kgo.Record{Topic: r.Changelog(), Key: []byte("a")}).FirstErr())
			}
			g.allowOnly(r, others)
			expectRefusal(t, g.start(t, as, g.commands(r)[command]), "ACL", missing.resource(r))
		})
	}
	g.testACLsOfRequests(t, without)
	without(t, "to create the topics", func(t *testing.T, others []acl, missing acl) {
		r := small(t)
		g.allowOnly(r, append(others, documented(t, "run")...))
		expectRefusal(t, g.start(t, as, g.commands(r)["run"]), "ACL", missing.resource(r))
	})
	// An operator that has already committed logs the error and keeps trying.
	without(t, "run", func(t *testing.T, others []acl, missing acl) {
		r := small(t)
		r.createTopics()
		r.send(100)
		g.allowOnly(r, others)
		operator := g.start(t, as, g.commands(r)["run"])
		var named string
		must(t, operator.Await(patient(t), func() error {
			for named = range strings.Lines(operator.Log()) {
				if strings.Contains(named, "ACL") {
					return nil
				}
			}
			return errors.New("no line mentions an ACL")
		}))
		if t.Log(strings.TrimSpace(named)); !strings.Contains(named, missing.resource(r)) {
			t.Errorf("want it to name %s", missing.resource(r))
		}
	})
}

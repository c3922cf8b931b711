package command

import (
	"context"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// progress is how far the operator has got with one partition's commands. It is
// read from the changelog's checkpoints, which whoever sends commands may read.
type progress struct {
	commands int   // that were sent to this partition
	from, to int64 // they lie within these offsets of the input, short of the second

	changelog kafka.Partition
	read      int64 // the changelog's next offset to read
	answered  int64 // the input's first offset that has no committed answer
}

func (p *progress) waiting() bool { return p.commands > 0 && p.answered < p.to }

// Answers is what the operator has made of a request so far.
type Answers struct {
	// Refused are the commands that became dead letters.
	Refused Refusals
	// Unchecked, unless nil, says why Refused may lack some.
	Unchecked error

	// Waiting bounds from above the commands that have no answer yet. They stay
	// in the input, and are answered in their turn.
	Waiting int
	// Partitions are those on which they wait, and Backlog counts the input's
	// offsets that the operator must still pass there, theirs included.
	Partitions []int32
	Backlog    int64
	// Stopped says that the wait ended because no operator runs.
	Stopped bool
	// Unknown, unless nil, says why the wait could not tell whether one does.
	Unknown error
}

const (
	pollInterval    = 50 * time.Millisecond
	membersInterval = time.Second
	// blindWait is how long to wait for the next commit, when that is the only
	// sign of an operator.
	blindWait = 3 * time.Second
)

// Await waits until the operator has answered every command, for at most the
// limit, and only while one runs. The commands are sent whatever happens here,
// so what cannot be found out is part of the result, and no error.
func (s *Sent) Await(ctx context.Context, limit time.Duration) Answers {
	var answers Answers
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	stopped, err := s.follow(limited)
	answers.Stopped = stopped
	if limited.Err() == nil {
		answers.Unknown = err
	}

	anyAnswered := false
	for index, p := range s.partitions {
		anyAnswered = anyAnswered || p.commands > 0 && p.answered > p.from
		if p.waiting() {
			answers.Partitions = append(answers.Partitions, int32(index))
			answers.Backlog += p.to - p.answered
			answers.Waiting += int(min(int64(p.commands), p.to-p.answered))
		}
	}
	if anyAnswered {
		answers.Refused, answers.Unchecked = s.readRefusals(ctx)
	}
	return answers
}

// follow reads the changelog until no command waits, no operator runs, or ctx ends.
func (s *Sent) follow(ctx context.Context) (stopped bool, err error) {
	var asked time.Time // when the group's members were last counted
	var blind error     // why they could not be
	lastCommit := time.Now()
	for ctx.Err() == nil {
		// The members are counted before the changelog is read, so that the last
		// commits of an operator that has just left are not missed.
		if blind == nil && time.Since(asked) >= membersInterval {
			var members int
			members, blind = s.client.Members(ctx, s.app)
			stopped = blind == nil && members == 0
			asked = time.Now()
		}
		advanced, waiting, err := s.readCheckpoints(ctx)
		switch {
		case err != nil:
			return stopped, err
		case !waiting:
			return false, nil
		case advanced:
			lastCommit = time.Now()
		case stopped:
			return true, nil
		case blind != nil && time.Since(lastCommit) > blindWait:
			return false, blind
		default:
			kafka.Sleep(ctx, pollInterval)
		}
	}
	return stopped, nil
}

// readCheckpoints reads a page for each partition on which commands wait. It
// reports whether any had news, and whether commands still wait.
func (s *Sent) readCheckpoints(ctx context.Context) (advanced, waiting bool, err error) {
	for index := range s.partitions {
		p := &s.partitions[index]
		if !p.waiting() {
			continue
		}
		page, err := s.client.Fetch(ctx, p.changelog, p.read, 0)
		if err != nil {
			return false, true, err
		}
		checkpoint, err := changelog.LastCheckpoint(page)
		if err != nil {
			return false, true, err
		}
		advanced = advanced || page.Next > p.read
		p.read = page.Next
		p.answered = max(p.answered, checkpoint.Next)
		waiting = waiting || p.waiting()
	}
	return advanced, waiting, nil
}

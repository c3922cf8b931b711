package stream

import (
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/segmentio/kafka-go/protocol"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/wire/namelist"
)

// Header is a Kafka record's header.
type Header = protocol.Header

// MaxHeaderBytes limits a message's squint headers together. It has room for a
// prior or a retirement that names as many experts as a stream may have.
const MaxHeaderBytes = 1 << 20

// Commands are what a message's headers ask of its stream, besides settings.
// A message has one kind of them. Only Retire can go with rows; the others need
// a value of no bytes.
type Commands struct {
	// Retire names the experts to drop.
	Retire []string
	// Rename has experts' new names by their old ones.
	Rename map[string]string
	// Change makes the settings in the other headers the stream's.
	Change bool
	// Publish asks for nothing but the answer.
	Publish bool
	// DeleteIf is the step.Fingerprint of a state that is to be deleted.
	DeleteIf string
	// DiscardAbove, unless nil, is the last round to keep. The stream drops those
	// above it, open or closed, accepts them again, and keeps what it has learned.
	DiscardAbove *int64
}

var commandHeaders = []string{
	codec.HeaderRetire, codec.HeaderRename, codec.HeaderChange, codec.HeaderPublish, codec.HeaderDeleteIf, codec.HeaderDiscardAbove,
}

// CommandHeaders lists the keys of the commands' headers, for error messages.
func CommandHeaders() string { return strings.Join(commandHeaders, ", ") }

// IsCommand reports whether a header carries a command.
func IsCommand(h Header) bool { return slices.Contains(commandHeaders, h.Key) }

// IsSetting reports whether a header is, or is meant to be, a learner setting.
// The headers of a dead letter are not, so that one can be sent again as it is.
func IsSetting(h Header) bool {
	switch h.Key {
	case codec.HeaderSource, codec.HeaderReason, codec.HeaderDetail, codec.HeaderTruncated:
		return false
	}
	return strings.HasPrefix(h.Key, codec.HeaderPrefix) && !IsCommand(h)
}

// Renames yields the old and new names in a fixed order, so that the same
// command always gives the same state.
func (c *Commands) Renames() iter.Seq2[string, string] {
	return func(yield func(old, name string) bool) {
		for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
			if !yield(old, c.Rename[old]) {
				return
			}
		}
	}
}

// Headers returns the headers that carry the commands, whatever the names hold.
func (c Commands) Headers() (headers []Header) {
	add := func(wanted bool, key string, items ...string) {
		if wanted {
			headers = append(headers, Header{Key: key, Value: []byte(strings.Join(items, ","))})
		}
	}
	var retired, renamed []string
	for _, name := range c.Retire {
		retired = append(retired, namelist.Quote(name, ","))
	}
	for old, name := range c.Renames() {
		renamed = append(renamed, namelist.Quote(old, ",=")+"="+namelist.Quote(name, ",="))
	}
	add(len(retired) > 0, codec.HeaderRetire, retired...)
	add(len(renamed) > 0, codec.HeaderRename, renamed...)
	add(c.Change, codec.HeaderChange, "on")
	add(c.Publish, codec.HeaderPublish, "on")
	add(c.DeleteIf != "", codec.HeaderDeleteIf, c.DeleteIf)
	if c.DiscardAbove != nil {
		add(true, codec.HeaderDiscardAbove, strconv.FormatInt(*c.DiscardAbove, 10))
	}
	return headers
}

// ParseCommands reads the commands in a message's headers. It also checks the
// size of all the headers that are ours.
func ParseCommands(headers []Header, hasRows bool) (Commands, *codec.Rejection) {
	var c Commands
	size := 0
	first := "" // the key of the first command
	for _, h := range headers {
		command := IsCommand(h)
		if !command && !IsSetting(h) {
			continue
		}
		size += len(h.Key) + len(h.Value)
		if size > MaxHeaderBytes {
			return c, codec.Reject(codec.ReasonTooLarge, "the %s headers take more than %d MiB; name fewer models in them", codec.HeaderPrefix, MaxHeaderBytes>>20)
		}
		if !command {
			continue
		}
		if hasRows && h.Key != codec.HeaderRetire {
			return c, codec.Reject(codec.ReasonBadHeader, "the header %s does not go with rows; send it in a message of its own, whose value is empty and not null", h.Key)
		}
		if first == "" {
			first = h.Key
		}
		if h.Key != first {
			return c, codec.Reject(codec.ReasonBadHeader, "there are headers %s and %s; send each in a message of its own", first, h.Key)
		}
		if rejection := c.add(h.Key, strings.TrimSpace(string(h.Value))); rejection != nil {
			return c, rejection
		}
	}
	return c, c.checkRenames()
}

// add reads one command's header.
func (c *Commands) add(key, text string) *codec.Rejection {
	switch key {
	case codec.HeaderChange, codec.HeaderPublish:
		if !strings.EqualFold(text, "on") {
			return codec.Reject(codec.ReasonBadHeader, `the header %s is %.64q; make it "on", or drop it`, key, text)
		}
		c.Change, c.Publish = key == codec.HeaderChange, key == codec.HeaderPublish
	case codec.HeaderDeleteIf:
		c.DeleteIf = text
		if text == "" {
			return codec.Reject(codec.ReasonBadHeader, "the header %s is empty; to delete a stream whatever its state, send a null value", key)
		}
	case codec.HeaderDiscardAbove:
		above, err := ParseRound(text)
		if err != nil {
			return codec.Reject(codec.ReasonBadHeader, "header %s: %v", key, err)
		}
		if c.DiscardAbove != nil && *c.DiscardAbove != above {
			return codec.Reject(codec.ReasonBadHeader, "the header %s is both %d and %d; send it once", key, *c.DiscardAbove, above)
		}
		c.DiscardAbove = &above
	case codec.HeaderRetire:
		for text != "" {
			name, rest, ok := namelist.Cut(text, ",")
			if !ok {
				return codec.Reject(codec.ReasonBadHeader, `header %s is not understood at %.64q; list names between commas, with "double quotes" around one that holds a comma`, key, text)
			}
			c.Retire, text = append(c.Retire, name), rest
		}
	case codec.HeaderRename:
		for text != "" {
			old, rest, oldOK := namelist.Cut(text, "=")
			name, rest, newOK := namelist.Cut(rest, ",")
			if _, twice := c.Rename[old]; !oldOK || !newOK || twice || old == "" || name == "" || !utf8.ValidString(name) {
				return codec.Reject(codec.ReasonBadHeader, `header %s is not understood at %.64q; list OLD=NEW between commas, each name once, with "double quotes" around one that holds a comma or an equals sign`, key, text)
			}
			if c.Rename == nil {
				c.Rename = map[string]string{}
			}
			c.Rename[old], text = name, rest
		}
	}
	return nil
}

// checkRenames refuses what would do something else when it is retried.
func (c *Commands) checkRenames() *codec.Rejection {
	if c.Rename == nil {
		return nil
	}
	if len(c.Rename) > maxRenames {
		return codec.Reject(codec.ReasonTooLarge, "the header %s names %d models, and the limit is %d; rename fewer in each message", codec.HeaderRename, len(c.Rename), maxRenames)
	}
	names := slices.Sorted(maps.Values(c.Rename))
	for i, name := range names {
		if _, renamed := c.Rename[name]; renamed || i > 0 && name == names[i-1] {
			return codec.Reject(codec.ReasonBadHeader, "the new name %.64q is given twice, or is itself renamed, which is not safe to retry; take each step in a message of its own", name)
		}
	}
	return nil
}

// maxRenames bounds a message's time, since each rebuilds the learners.
const maxRenames = 100

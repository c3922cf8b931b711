package step

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/squintstream/squintstream/codec"
)

// Commands are what a message's headers ask of its stream, besides settings.
// A message has one kind of them. Only Retire can go with rows; the others need
// a value of no bytes.
type Commands struct {
	Retire []string
	Rename map[string]string // the new name by the old
	// Change makes the settings in the other headers the stream's.
	Change bool
	// Publish asks for nothing but the answer.
	Publish bool
	// DeleteIf is the Fingerprint of a state that is to be deleted.
	DeleteIf string
}

var commandHeaders = []string{codec.HeaderRetire, codec.HeaderRename, codec.HeaderChange, codec.HeaderPublish, codec.HeaderDeleteIf}

func isCommand(h Header) bool { return slices.Contains(commandHeaders, h.Key) }

// Headers returns the headers that carry the commands, whatever the names hold.
func (c Commands) Headers() (headers []Header) {
	add := func(wanted bool, key string, items ...string) {
		if wanted {
			headers = append(headers, Header{Key: key, Value: []byte(strings.Join(items, ","))})
		}
	}
	var retired, renamed []string
	for _, name := range c.Retire {
		retired = append(retired, quoteName(name, ","))
	}
	for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
		renamed = append(renamed, quoteName(old, ",=")+"="+quoteName(c.Rename[old], ",="))
	}
	add(len(retired) > 0, codec.HeaderRetire, retired...)
	add(len(renamed) > 0, codec.HeaderRename, renamed...)
	add(c.Change, codec.HeaderChange, "on")
	add(c.Publish, codec.HeaderPublish, "on")
	add(c.DeleteIf != "", codec.HeaderDeleteIf, c.DeleteIf)
	return headers
}

func quoteName(name, separators string) string {
	if strings.ContainsAny(name, separators+`"`) || strings.TrimSpace(name) != name {
		return strconv.Quote(name)
	}
	return name
}

// parseCommands also checks the size of all the headers.
func parseCommands(headers []Header, hasRows bool) (c Commands, rejection *codec.Rejection) {
	size, kind := 0, ""
	for _, h := range headers {
		command := isCommand(h)
		if !command && !isSetting(h.Key) {
			continue
		}
		if size += len(h.Key) + len(h.Value); size > maxHeaderBytes {
			return c, codec.Reject(codec.ReasonTooLarge, "the %s headers take more than %d MiB; name fewer experts in them", codec.HeaderPrefix, maxHeaderBytes>>20)
		}
		if !command {
			continue
		}
		if hasRows && h.Key != codec.HeaderRetire {
			return c, codec.Reject(codec.ReasonBadHeader, "the header %s does not go with rows; send it in a message of its own, whose value is empty and not null", h.Key)
		}
		if kind = cmp.Or(kind, h.Key); kind != h.Key {
			return c, codec.Reject(codec.ReasonBadHeader, "there are headers %s and %s; send each in a message of its own", kind, h.Key)
		}
		if rejection = c.add(h.Key, strings.TrimSpace(string(h.Value))); rejection != nil {
			return c, rejection
		}
	}
	return c, c.checkRenames()
}

func (c *Commands) add(key, text string) *codec.Rejection {
	switch key {
	case codec.HeaderChange, codec.HeaderPublish:
		if !strings.EqualFold(text, "on") {
			return codec.Reject(codec.ReasonBadHeader, `the header %s is %.64q; make it "on", or drop it`, key, text)
		}
		c.Change, c.Publish = key == codec.HeaderChange, key == codec.HeaderPublish
	case codec.HeaderDeleteIf:
		if c.DeleteIf = text; text == "" {
			return codec.Reject(codec.ReasonBadHeader, "the header %s is empty; to delete a stream whatever its state, send a null value", key)
		}
	case codec.HeaderRetire:
		for text != "" {
			name, rest, ok := cutName(text, ",")
			if !ok {
				return codec.Reject(codec.ReasonBadHeader, `header %s is not understood at %.64q; list names between commas, with "double quotes" around one that holds a comma`, key, text)
			}
			c.Retire, text = append(c.Retire, name), rest
		}
	case codec.HeaderRename:
		for text != "" {
			old, rest, oldOK := cutName(text, "=")
			name, rest, newOK := cutName(rest, ",")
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
		return codec.Reject(codec.ReasonTooLarge, "the header %s names %d experts, and the limit is %d; rename fewer in each message", codec.HeaderRename, len(c.Rename), maxRenames)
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

// cutName takes a name from the front of a list, which quotes names as a prior
// does, up to the separator or the end.
func cutName(list, separator string) (name, rest string, ok bool) {
	if !strings.HasPrefix(list, `"`) {
		name, rest, _ = strings.Cut(list, separator)
		return strings.TrimSpace(name), strings.TrimSpace(rest), true
	}
	quoted, err := strconv.QuotedPrefix(list)
	if err != nil {
		return "", "", false
	}
	name, err = strconv.Unquote(quoted)
	between, rest, _ := strings.Cut(list[len(quoted):], separator)
	return name, strings.TrimSpace(rest), err == nil && strings.TrimSpace(between) == ""
}

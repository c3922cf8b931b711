package step

import (
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// maxHeaderBytes limits a message's squint headers together. It has room for a
// prior or a retirement that names as many experts as a stream may have.
const maxHeaderBytes = 1 << 20

// isSetting reports whether a header is, or is meant to be, a learner setting.
// The headers of a dead letter are not, so that one can be sent again as it is.
func isSetting(key string) bool {
	switch key {
	case codec.HeaderSource, codec.HeaderReason, codec.HeaderDetail, codec.HeaderTruncated:
		return false
	}
	return strings.HasPrefix(key, codec.HeaderPrefix) && !slices.Contains(commandHeaders, key)
}

// request is what a message's headers and kind ask of its stream's settings.
type request struct {
	given    []string        // the names of the settings that the headers give
	settings squint.Settings // those over the defaults, as a learner reports them
	blank    *squint.Learner // with those settings, to be cloned for a new stream
}

const openRoundsHeader = codec.HeaderPrefix + "open-rounds"

// reading says how a message is to be decoded. Its own headers come first, so
// that one which disagrees with its stream is rejected for that, and not for
// columns that were meant for another kind of stream.
func (s *Step) reading(state *codec.State, headers []Header) (live, guarded bool) {
	settings := s.options.Defaults
	settings.Forecasts = true
	if state != nil {
		settings = state.Learner.Settings()
	}
	saysIfLive := slices.ContainsFunc(headers, func(h Header) bool { return h.Key == openRoundsHeader })
	if saysIfLive || state == nil && len(headers) > 0 {
		switch asks, rejection := s.request(true, headers); {
		case rejection != nil:
			return settings.OpenRounds > 0 || saysIfLive, true
		case state == nil:
			settings = asks.settings
		default:
			settings.OpenRounds = max(settings.OpenRounds, asks.settings.OpenRounds)
		}
	}
	return settings.OpenRounds > 0, settings.Guarded()
}

// stateFor returns a copy of a stream's state if the message agrees with its
// settings, or the state with which a new stream begins.
func (s *Step) stateFor(state *codec.State, forecasts bool, headers []Header) (codec.State, *codec.Rejection) {
	var has squint.Settings
	if state != nil {
		if has = state.Learner.Settings(); has.Forecasts != forecasts {
			return codec.State{}, kindConflict(forecasts)
		}
		if !slices.ContainsFunc(headers, func(h Header) bool { return isSetting(h.Key) }) {
			return *state, nil
		}
	}
	asks, rejection := s.request(forecasts, headers)
	switch {
	case rejection != nil:
		return codec.State{}, rejection
	case state == nil:
		first := codec.State{Learner: asks.blank.Clone()}
		if asks.settings.OpenRounds > 0 {
			first.Book = new(book.Book)
		}
		return first, nil
	}
	return *state, asks.conflict(has)
}

func kindConflict(forecasts bool) *codec.Rejection {
	const losses, scored = "losses", `forecasts with an "actual" column`
	sent, has := losses, scored
	if forecasts {
		sent, has = scored, losses
	}
	return codec.Reject(codec.ReasonSettingsConflict, "the message has %s, but the stream began with %s; use another key, or %s and send again", sent, has, deleteStream)
}

// alike is a quick way to see that no setting differs.
func alike(a, b *squint.Settings) bool {
	return a.Algorithm == b.Algorithm && a.Range == b.Range && a.Discount == b.Discount && a.Loss == b.Loss &&
		a.Guard == b.Guard && a.Debias == b.Debias && a.OpenRounds == b.OpenRounds && a.RetireAfter == b.RetireAfter &&
		maps.Equal(a.Prior, b.Prior)
}

func (r *request) conflict(has squint.Settings) *codec.Rejection {
	if alike(&r.settings, &has) {
		return nil
	}
	for _, name := range r.given {
		if asked, fixed := r.settings.Get(name), has.Get(name); asked != fixed {
			return codec.Reject(codec.ReasonSettingsConflict, "the header %s%s is %.64q, but the stream has %.64q; drop the header, or %s and send again",
				codec.HeaderPrefix, name, asked, fixed, changeStream)
		}
	}
	return nil
}

const changeStream = "change the stream (squint state change)"

// Unlike names the settings in which a stream differs from the defaults, or returns "".
func (s *Step) Unlike(state *codec.State) string {
	has := state.Learner.Settings()
	flags, rejection := s.request(has.Forecasts, nil)
	if rejection != nil || alike(&flags.settings, &has) {
		return ""
	}
	differing := slices.DeleteFunc(squint.SettingNames(), func(name string) bool { return flags.settings.Get(name) == has.Get(name) })
	return strings.Join(differing, ", ")
}

// request parses the settings in headers, which tend to repeat.
func (s *Step) request(forecasts bool, headers []Header) (*request, *codec.Rejection) {
	key := strconv.AppendBool(s.key[:0], forecasts)
	for _, h := range headers {
		if isSetting(h.Key) {
			key = append(binary.AppendUvarint(key, uint64(len(h.Key))), h.Key...)
			key = append(binary.AppendUvarint(key, uint64(len(h.Value))), h.Value...)
		}
	}
	if cap(key) <= keptBytes {
		s.key = key
	}
	if r, ok := s.requests.Get(key); ok {
		return r, nil
	}
	defaults := s.options.Defaults
	defaults.Forecasts = forecasts
	r, rejection := parseRequest(defaults, headers)
	if rejection == nil {
		const fixedBytes, massBytes = 512, 128
		s.requests.Put(key, r, fixedBytes+2*len(key)+massBytes*len(r.settings.Prior))
	}
	return r, rejection
}

func parseRequest(settings squint.Settings, headers []Header) (*request, *codec.Rejection) {
	r, names := new(request), squint.SettingNames()
	for _, h := range headers {
		if !isSetting(h.Key) {
			continue
		}
		name, before := h.Key[len(codec.HeaderPrefix):], settings
		if !slices.Contains(names, name) {
			return nil, codec.Reject(codec.ReasonBadHeader, "the header %.64q is unknown; those for input are %s, %s",
				h.Key, codec.HeaderPrefix+strings.Join(names, ", "+codec.HeaderPrefix), strings.Join(commandHeaders, ", "))
		}
		if err := settings.Set(name, string(h.Value)); err != nil {
			return nil, codec.Reject(codec.ReasonBadHeader, "header %s: %v", h.Key, err)
		}
		if !slices.Contains(r.given, name) {
			r.given = append(r.given, name)
		} else if first, second := before.Get(name), settings.Get(name); first != second {
			return nil, codec.Reject(codec.ReasonBadHeader, "the header %s is both %.64q and %.64q; send it once", h.Key, first, second)
		}
	}
	var err error
	if r.blank, err = squint.New(settings); err != nil {
		return nil, codec.Reject(codec.ReasonBadHeader, "%v", err)
	}
	r.settings = r.blank.Settings()
	return r, nil
}

package step

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// request is what a message asks of its stream's settings, by its headers and by
// whether its values are forecasts.
type request struct {
	given    []string        // the names of the settings that the headers give
	settings squint.Settings // those over a base, as a learner reports them
	blank    *squint.Learner // with those settings, to be cloned for a new stream
}

const (
	openRoundsHeader = codec.HeaderPrefix + "open-rounds"
	algorithmHeader  = codec.HeaderPrefix + "algorithm"
)

// rollingHeaders are those of the settings that only a rolling stream has.
var rollingHeaders = []string{codec.HeaderPrefix + "intervals", codec.HeaderPrefix + "shadow"}

// prepareDecoder says how a message is to be read. Its own headers come first, so
// that one which disagrees with its stream is rejected for that, and not for
// columns that were meant for another kind of stream.
func (s *Step) prepareDecoder(state *codec.State, headers []Header) {
	settings := s.options.Defaults
	settings.Forecasts = true
	if state != nil {
		settings = state.Learner.Settings()
	}
	live, rolling, guarded := settings.Live(), settings.Algorithm == squint.Rolling, settings.Guarded()
	saysIfLive := slices.ContainsFunc(headers, func(h Header) bool {
		asksForRolling := h.Key == algorithmHeader && string(h.Value) == squint.Rolling.String()
		return h.Key == openRoundsHeader || asksForRolling || slices.Contains(rollingHeaders, h.Key)
	})
	if saysIfLive || state == nil && len(headers) > 0 {
		switch asks, rejection := s.request(state, true, headers); {
		case rejection != nil:
			live, guarded = live || saysIfLive, true
		case state == nil:
			live, rolling, guarded = asks.settings.Live(), asks.settings.Algorithm == squint.Rolling, asks.settings.Guarded()
		default:
			live = live || asks.settings.Live()
		}
	}
	s.decoder.Live, s.decoder.Rolling, s.decoder.Guarded = live, rolling, guarded
}

// stateFor returns a copy of a stream's state if the message agrees with its
// settings, or the state with which a new stream begins.
func (s *Step) stateFor(state *codec.State, forecasts bool, headers []Header) (codec.State, *codec.Rejection) {
	var has squint.Settings
	if state != nil {
		has = state.Learner.Settings()
		if has.Forecasts != forecasts {
			return codec.State{}, valuesConflict(forecasts)
		}
		if !slices.ContainsFunc(headers, stream.IsSetting) {
			return *state, nil
		}
	}
	asks, rejection := s.request(state, forecasts, headers)
	switch {
	case rejection != nil:
		return codec.State{}, rejection
	case state == nil:
		return kinds[kindFor(&asks.settings)].Start(asks.blank.Clone()), nil
	}
	return *state, asks.conflict(has)
}

// valuesConflict refuses forecasts for a stream of losses, and the reverse.
func valuesConflict(forecasts bool) *codec.Rejection {
	const losses, scored = "losses", `forecasts with an "actual" column`
	sent, has := losses, scored
	if forecasts {
		sent, has = scored, losses
	}
	return codec.Reject(codec.ReasonSettingsConflict, "the message has %s, but the stream began with %s; use another key, or %s and send again", sent, has, stream.DeleteIt)
}

// conflict refuses headers that give other settings than the stream has.
func (r *request) conflict(has squint.Settings) *codec.Rejection {
	if stream.SameSettings(&r.settings, &has) {
		return nil
	}
	for _, name := range r.given {
		if asked, fixed := r.settings.Get(name), has.Get(name); asked != fixed {
			return codec.Reject(codec.ReasonSettingsConflict, "the header %s%s is %.64q, but the stream has %.64q; drop the header, or %s and send again",
				codec.HeaderPrefix, name, asked, fixed, stream.ChangeIt)
		}
	}
	return nil
}

// Unlike names the settings in which a stream differs from the defaults, or returns "".
func (s *Step) Unlike(state *codec.State) string {
	has := state.Learner.Settings()
	flags, rejection := s.request(nil, has.Forecasts, nil)
	if rejection != nil || stream.SameSettings(&flags.settings, &has) {
		return ""
	}
	differing := slices.DeleteFunc(squint.SettingNames(), func(name string) bool { return flags.settings.Get(name) == has.Get(name) })
	return strings.Join(differing, ", ")
}

// request parses the settings in headers. Producers send the same ones again and
// again, so the results are cached.
//
// For a new stream, whose state is nil, the headers go over the defaults. For one that
// exists they go over its algorithm alone, which is all that their meaning depends on.
// Other defaults then cannot turn headers that agreed with a stream against it.
func (s *Step) request(state *codec.State, forecasts bool, headers []Header) (*request, *codec.Rejection) {
	base := s.options.Defaults
	if state != nil {
		base = squint.Settings{Algorithm: state.Learner.Settings().Algorithm}
	}
	base.Forecasts = forecasts

	key := strconv.AppendBool(s.key[:0], forecasts)
	key = strconv.AppendBool(key, state == nil)
	key = append(key, byte(base.Algorithm))
	for _, h := range headers {
		if stream.IsSetting(h) {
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
	r, rejection := parseRequest(base, headers)
	if rejection == nil {
		const fixedBytes, massBytes = 512, 128
		s.requests.Put(key, r, fixedBytes+2*len(key)+massBytes*len(r.settings.Prior))
	}
	return r, rejection
}

// parseRequest lays the headers' settings over the given ones.
func parseRequest(settings squint.Settings, headers []Header) (*request, *codec.Rejection) {
	r, names, base := new(request), squint.SettingNames(), settings
	for _, h := range headers {
		if !stream.IsSetting(h) {
			continue
		}
		name, before := h.Key[len(codec.HeaderPrefix):], settings
		if !slices.Contains(names, name) {
			return nil, codec.Reject(codec.ReasonBadHeader, "the header %.64q is unknown; those for input are %s, %s",
				h.Key, codec.HeaderPrefix+strings.Join(names, ", "+codec.HeaderPrefix), stream.CommandHeaders())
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
	r.followAlgorithm(base, &settings)
	blank, err := squint.New(settings)
	if err != nil {
		return nil, stream.BadSettings(err)
	}
	r.blank, r.settings = blank, blank.Settings()
	return r, nil
}

// followAlgorithm sees to it that the algorithm alone is enough to ask for. A setting
// that the headers do not give is not inherited where it would work against that.
func (r *request) followAlgorithm(base squint.Settings, settings *squint.Settings) {
	inherited := func(name string) bool { return !slices.Contains(r.given, name) }
	isRolling := settings.Algorithm == squint.Rolling
	if isRolling && base.Algorithm != squint.Rolling && inherited("open-rounds") {
		settings.OpenRounds = max(settings.OpenRounds, squint.RollingOpenRounds)
	}
	if !isRolling && inherited("intervals") {
		settings.Intervals = nil
	}
	if !isRolling && inherited("shadow") {
		settings.Shadow = nil
	}
}

package codec

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/squintstream/squintstream/internal/arrowsafe"
	"github.com/squintstream/squintstream/internal/memo"
)

// role is the meaning of a column with a reserved name.
type role int

const (
	roleLosses role = iota
	roleForecasts
	roleExperts
	roleActual
	roleRound
	roleTime
	roleStream
	roleHorizon // this and the next are reserved only in a live stream
	roleQuantile
	roleCount
)

// absent stands for the position of a column that is not there.
const absent = -1

const reservedPrefix = "squint_"

// columnSpec is what a column with a certain name must hold.
type columnSpec struct {
	name       string
	kind, elem arrowsafe.Kind
	holds      string
}

var inputColumns = [roleCount]columnSpec{
	roleLosses:    {"losses", arrowsafe.List, arrowsafe.Number, "a list of numbers"},
	roleForecasts: {"forecasts", arrowsafe.List, arrowsafe.Number, "a list of numbers"},
	roleExperts:   {"experts", arrowsafe.List, arrowsafe.Text, "a list of strings"},
	roleActual:    {name: "actual", kind: arrowsafe.Number, holds: "a number"},
	roleRound:     {name: "round", kind: arrowsafe.Number, holds: "a whole number"},
	roleTime:      {name: "time", kind: arrowsafe.Time, holds: "a timestamp or a date"},
	roleStream:    {name: "stream", kind: arrowsafe.Text, holds: "a string"},
	roleHorizon:   {name: "horizon", kind: arrowsafe.Number, holds: "a whole number"},
	roleQuantile:  {name: "quantile", kind: arrowsafe.Number, holds: "a number between 0 and 1"},
}

func (c columnSpec) accepts(f arrowsafe.Field) bool {
	return f.Kind == arrowsafe.Null || f.Kind == c.kind && (f.Elem == c.elem || f.Elem == arrowsafe.Null)
}

// roleOf ignores letter case, or a column "Actual" would be taken for an expert.
func roleOf(name string, live bool) (role, bool) {
	i := slices.IndexFunc(inputColumns[:], func(c columnSpec) bool { return strings.EqualFold(c.name, name) })
	return role(i), i >= 0 && (live || role(i) < roleHorizon)
}

func hasReservedPrefix(name string) bool {
	return len(name) >= len(reservedPrefix) && strings.EqualFold(name[:len(reservedPrefix)], reservedPrefix)
}

// canNameColumn reports whether a numeric column of this name is an expert.
func canNameColumn(name string, live bool) bool {
	_, reserved := roleOf(name, live)
	return !reserved && name != "" && name[0] != '_' && !hasReservedPrefix(name)
}

// plan says where the parts of a row are in messages of one schema.
type plan struct {
	schema *arrowsafe.Schema
	live   bool
	column [roleCount]int
	list   int // the losses or the forecasts, or absent for the wide shape
	// In the wide shape, the experts' columns and names.
	wide  []int
	names []string
}

func (p *plan) forecasts() bool { return p.live || p.column[roleActual] != absent }

// These, like the other caches here, serve the whole process, so that memory
// does not grow with the number of Decoders.
var joinedPlans, livePlans = memo.New[*plan](12 << 20), memo.New[*plan](12 << 20)

func planFor(schemaBytes []byte, live bool) (*plan, error) {
	plans := joinedPlans
	if live {
		plans = livePlans
	}
	if p, ok := plans.Get(schemaBytes); ok {
		return p, nil
	}
	schema, err := arrowsafe.ParseSchema(schemaBytes)
	if err != nil {
		return nil, err
	}
	p, err := newPlan(schema, live)
	if err == nil {
		plans.Put(schemaBytes, p, schema.Size)
	}
	return p, err
}

// makeLive is the remedy for forecasts and actuals that come apart.
const makeLive = "to send forecasts and actuals apart, start the stream with the header " + HeaderPrefix + "open-rounds"

func newPlan(schema *arrowsafe.Schema, live bool) (*plan, error) {
	p := &plan{schema: schema, live: live}
	if err := p.findRoles(); err != nil {
		return nil, err
	}
	has := func(r role) bool { return p.column[r] != absent }
	p.list = max(p.column[roleLosses], p.column[roleForecasts])
	switch {
	case has(roleLosses) && live:
		return nil, Reject(ReasonBadSchema, `there is a column "losses", and a live stream takes forecasts; name the list "forecasts" if it holds them, or start a stream of losses with the header %sopen-rounds: 0`, HeaderPrefix)
	case has(roleLosses) && has(roleForecasts):
		return nil, Reject(ReasonBadSchema, `there are columns "losses" and "forecasts"; send one of them`)
	case has(roleLosses) && has(roleActual):
		return nil, Reject(ReasonBadSchema, `there are columns "losses" and "actual"; name the list "forecasts" if it holds forecasts, or drop "actual"`)
	case has(roleForecasts) && !has(roleActual) && !live:
		return nil, Reject(ReasonBadSchema, `there is a column "forecasts" but no "actual"; add the observed value, or send a list named "losses"; %s`, makeLive)
	case p.list != absent:
		return p, nil
	case has(roleExperts):
		return nil, Reject(ReasonBadSchema, `there is a column "experts" but no list for it to name; add "losses" or "forecasts", or drop it`)
	}
	return p, p.findExperts()
}

func (p *plan) findRoles() error {
	for r := range p.column {
		p.column[r] = absent
	}
	for i, f := range p.schema.Fields {
		if hasReservedPrefix(f.Name) {
			return Reject(ReasonBadSchema, "column %.64q: names that start with %s are reserved; rename it", f.Name, reservedPrefix)
		}
		r, ok := roleOf(f.Name, p.live)
		if !ok {
			continue
		}
		spec := inputColumns[r]
		switch {
		case p.column[r] != absent:
			return Reject(ReasonBadSchema, "there are two columns named %q; drop or rename one", spec.name)
		case !spec.accepts(f) && (r != roleStream || f.Kind != arrowsafe.Number):
			return Reject(ReasonBadSchema, "column %q has type %.96q; make it %s, or rename it", f.Name, f.Type, spec.holds)
		}
		p.column[r] = i
	}
	return nil
}

func (p *plan) findExperts() error {
	for i, f := range p.schema.Fields {
		if canNameColumn(f.Name, p.live) && !f.Index && (f.Kind == arrowsafe.Number || f.Kind == arrowsafe.Null) {
			p.wide, p.names = append(p.wide, i), append(p.names, f.Name)
		}
	}
	if hasActual := p.column[roleActual] != absent; len(p.wide) == 0 && (!hasActual || !p.live) {
		var found []string
		for _, f := range p.schema.Fields[:min(5, len(p.schema.Fields))] {
			found = append(found, f.Name+": "+f.Type.Name())
		}
		remedy := `send a list named "losses" or "forecasts", or a numeric column for each expert`
		if p.live {
			remedy = `send a list named "forecasts", a numeric column for each expert, or a column "actual"`
		} else if hasActual {
			remedy += "; " + makeLive
		}
		return Reject(ReasonBadSchema, `no column holds experts' values (the first columns are %.64q); %s`, found, remedy)
	}
	if r := checkNames(p.names, ReasonBadSchema); r != nil {
		return r
	}
	return nil
}

// checkNames applies the rules for one row's experts. A bad name is rejected
// for the given reason.
func checkNames(names []string, reason string) *Rejection {
	if len(names) > MaxExperts {
		return tooManyExperts(len(names))
	}
	seen, size := make(map[string]bool, len(names)), 0
	for i, name := range names {
		switch size += len(name); {
		case size > MaxNameBytes:
			return namesTooLong()
		case name == "":
			return Reject(reason, "expert %d has an empty name; name every expert", i+1)
		case !utf8.ValidString(name):
			return Reject(reason, "the expert name %.64q is not UTF-8; encode names as UTF-8", name)
		case seen[name]:
			return Reject(reason, "the expert %.64q appears twice; give each expert its own name", name)
		}
		seen[name] = true
	}
	return nil
}

func tooManyExperts(n int) *Rejection {
	return Reject(ReasonTooLarge, "there are %d experts and the limit is %d; send fewer, or divide them among streams", n, MaxExperts)
}

func namesTooLong() *Rejection {
	return Reject(ReasonTooLarge, "the experts' names take more than %d KiB; shorten them", MaxNameBytes>>10)
}

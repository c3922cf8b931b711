package codec

import (
	"cmp"
	"slices"
	"unicode/utf8"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/memo"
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
	roleIssued // this and the next two only in a rolling stream
	roleStep
	roleModel
	roleCount
)

// absent stands for the position of a column that is not there.
const absent = -1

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
	roleIssued:    {name: "issued", kind: arrowsafe.Time, holds: "a timestamp, a date or a whole number"},
	roleStep:      {name: "ds", kind: arrowsafe.Time, holds: "a timestamp, a date or a whole number"},
	roleModel:     {name: "model", kind: arrowsafe.Text, holds: "a string"},
}

func (c columnSpec) accepts(f arrowsafe.Field) bool {
	return f.Kind == arrowsafe.Null || f.Kind == c.kind && (f.Elem == c.elem || f.Elem == arrowsafe.Null)
}

// accepts is wider than the role's spec for those that may be written in several ways.
func (r role) accepts(f arrowsafe.Field) bool {
	isStamp := r == roleIssued || r == roleStep
	return inputColumns[r].accepts(f) || f.Kind == arrowsafe.Number && (isStamp || r == roleStream) || f.Kind == arrowsafe.Text && isStamp
}

// roleOf returns the place of a reserved role in inputColumns, or absent.
func roleOf(r columns.Role) role {
	return role(slices.IndexFunc(inputColumns[:], func(c columnSpec) bool { return c.name == string(r) }))
}

// reading says by which rules a message is read. Rolling implies live.
type reading struct {
	live, rolling bool
	ignore        []string
}

// assign gives the columns their roles.
func (r reading) assign(all []columns.Column) (columns.Frame, error) {
	columns.Ignore(all, r.ignore)
	if !r.rolling {
		columns.Assign(all, r.live)
		return columns.Frame{}, nil
	}
	frame, err := columns.AssignRolling(all)
	if err != nil {
		return frame, Reject(ReasonBadSchema, "%v", err)
	}
	return frame, nil
}

// plan says where the parts of a row are in messages of one schema.
type plan struct {
	schema *arrowsafe.Schema
	reading
	column    [roleCount]int
	list      int  // the losses or the forecasts, or absent for the wide shape
	ranged    role // the one that pandas' range index has, or absent
	timeFound bool // the time's column has another name
	// In the wide shape, the experts' columns and names.
	wide  []int
	names []string
	frame columns.Frame
}

func (p *plan) forecasts() bool { return p.live || p.column[roleActual] != absent }

// These, like the other caches here, serve the whole process, so that memory
// does not grow with the number of Decoders.
var (
	plainPlans   = memo.New[*plan](12 << 20)
	livePlans    = memo.New[*plan](12 << 20)
	rollingPlans = memo.New[*plan](12 << 20)
)

func planFor(schemaBytes []byte, as reading) (*plan, error) {
	plans := plainPlans
	if as.rolling {
		plans = rollingPlans
	} else if as.live {
		plans = livePlans
	}
	if p, ok := plans.Get(schemaBytes); ok && slices.Equal(p.ignore, as.ignore) {
		return p, nil
	}
	schema, err := arrowsafe.ParseSchema(schemaBytes)
	if err != nil {
		return nil, err
	}
	p, err := newPlan(schema, as)
	if err == nil {
		plans.Put(schemaBytes, p, schema.Size)
	}
	return p, err
}

func newPlan(schema *arrowsafe.Schema, as reading) (*plan, error) {
	as.ignore = slices.Clone(as.ignore)
	p := &plan{schema: schema, reading: as, ranged: absent}
	if err := p.findRoles(); err != nil {
		return nil, err
	}
	p.list = max(p.column[roleLosses], p.column[roleForecasts])
	if r := cmp.Or(checkRoles(p.has, as, p.firstColumns), checkNames(p.names, ReasonBadSchema)); r != nil {
		return nil, r
	}
	return p, nil
}

func (p *plan) has(r columns.Role) bool {
	if r == columns.Expert {
		return len(p.wide) > 0
	}
	return p.column[roleOf(r)] != absent
}

func (p *plan) firstColumns() (found []string) {
	for _, f := range p.schema.Fields[:min(5, len(p.schema.Fields))] {
		found = append(found, f.Name+": "+f.Type.Name())
	}
	return found
}

var columnKinds = map[arrowsafe.Kind]columns.Kind{
	arrowsafe.Null: columns.Null, arrowsafe.Number: columns.Numbers, arrowsafe.Time: columns.Dates, arrowsafe.List: columns.Lists,
}

func (p *plan) findRoles() (err error) {
	for r := range p.column {
		p.column[r] = absent
	}
	ruled := make([]columns.Column, len(p.schema.Fields))
	for i, f := range p.schema.Fields {
		if ruled[i] = (columns.Column{Name: f.Name, Kind: columnKinds[f.Kind], Index: f.Index}); f.NoAmount {
			ruled[i].Kind = columns.Other
		}
	}
	if p.frame, err = p.assign(ruled); err != nil {
		return err
	}
	for i, f := range p.schema.Fields {
		// A reserved name on the wrong type is more likely a slip than an expert.
		named := columns.Reserved(f.Name, p.live)
		r := roleOf(cmp.Or(named, ruled[i].Role))
		switch {
		case ruled[i].Role == columns.Ignored:
		case ruled[i].Role == columns.Forbidden:
			return Reject(ReasonBadSchema, "column %.64q: names that start with %s are reserved; rename it", f.Name, columns.Prefix)
		case r == absent && ruled[i].Role == columns.Expert:
			p.wide, p.names = append(p.wide, i), append(p.names, f.Name)
		case r == absent:
		case p.column[r] != absent:
			return Reject(ReasonBadSchema, "there are two columns named %q; drop or rename one", inputColumns[r].name)
		case !r.accepts(f):
			return Reject(ReasonBadSchema, "column %q has type %.96q; make it %s, or rename it", f.Name, f.Type, inputColumns[r].holds)
		default:
			p.column[r], p.timeFound = i, p.timeFound || r == roleTime && named == ""
		}
	}
	index := []columns.Column{{Name: p.schema.Range.Name}}
	columns.Ignore(index, p.ignore)
	if r := roleOf(cmp.Or(index[0].Role, columns.Reserved(index[0].Name, p.live))); (r == roleRound || r == roleHorizon) && p.column[r] == absent {
		p.ranged = r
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
			return Reject(reason, "model %d has an empty name; name every model", i+1)
		case !utf8.ValidString(name):
			return Reject(reason, "the model name %.64q is not UTF-8; encode names as UTF-8", name)
		case seen[name]:
			return Reject(reason, "the model %.64q appears twice; give each model its own name", name)
		}
		seen[name] = true
	}
	return nil
}

func tooManyExperts(n int) *Rejection {
	return Reject(ReasonTooLarge, "there are %d models and the limit is %d; send fewer, or divide them among streams", n, MaxExperts)
}

func namesTooLong() *Rejection {
	return Reject(ReasonTooLarge, "the models' names take more than %d KiB; shorten them", MaxNameBytes>>10)
}

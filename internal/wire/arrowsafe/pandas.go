package arrowsafe

import "encoding/json"

// Pandas is what pandas' metadata says about a data frame's index.
type Pandas struct {
	Index map[string]bool // the columns that it is stored in
	Range Range
}

// A Range is an evenly spaced index, which is stored in no column. Without a
// Name it only counts the rows.
//
// It holds only for a table of Len rows, as in pyarrow, because a slice of a
// table keeps the whole one's metadata.
type Range struct {
	Name             string
	Start, Step, Len int64
}

// At returns the index of row i, counted from 0.
func (r Range) At(i int) int64 { return r.Start + int64(i)*r.Step }

// ParsePandas takes what it can from the metadata "pandas".
func ParsePandas(text string) (p Pandas) {
	var metadata struct {
		Index [64]json.RawMessage `json:"index_columns"` // an array, which cuts a huge list short
	}
	if text == "" || json.Unmarshal([]byte(text), &metadata) != nil {
		return p
	}
	p.Index = map[string]bool{}
	for _, level := range metadata.Index {
		var name string
		var r struct {
			Kind, Name        string
			Start, Stop, Step int64
		}
		if json.Unmarshal(level, &name) == nil {
			p.Index[name] = true
		} else if json.Unmarshal(level, &r) == nil && r.Kind == "range" && r.Step != 0 {
			p.Range = Range{Name: r.Name, Start: r.Start, Step: r.Step, Len: (r.Stop - r.Start) / r.Step}
			if (r.Stop-r.Start)%r.Step != 0 {
				p.Range.Len++
			}
		}
	}
	return p
}

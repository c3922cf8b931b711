package table

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// spellings read the cells of one file. An error reads on from the cell's value.
type spellings struct {
	numbers *spelling.Notation
	times   *spelling.Calendar
}

// explain puts a cell's value before what is wrong with it.
func explain(c *format.Cell, err error) error {
	if err == nil {
		return nil
	}
	if notUTF8 := spelling.CheckUTF8(c.Text); notUTF8 != nil {
		err = notUTF8
	}
	switch {
	case c.Text != "":
		return fmt.Errorf("%.64q %w", c.Text, err)
	case c.Kind == format.Number:
		return fmt.Errorf("%v %w", c.Number, err)
	}
	return fmt.Errorf("the value %w", err)
}

// anyNumber returns NaN for a missing value.
func (s spellings) anyNumber(c *format.Cell) (float64, error) {
	switch {
	case c.IsMissing():
		return math.NaN(), nil
	case c.Kind == format.Number:
		return c.Number, nil
	case !c.IsText():
		return 0, spelling.ErrNoNumber
	}
	return s.numbers.Parse(c.Text)
}

var errTooLarge = fmt.Errorf("is beyond the limit of %g: correct it, or write NA for no value", codec.MaxValue)

// number is anyNumber within the limit on a message's values.
func (s spellings) number(c *format.Cell) (float64, error) {
	v, err := s.anyNumber(c)
	if math.Abs(v) > codec.MaxValue {
		return 0, errTooLarge
	}
	return v, err
}

// whole reads a whole number, which is to serve as what.
func (s spellings) whole(c *format.Cell, what string) (n int64, given bool, err error) {
	if n, err := strconv.ParseInt(c.Text, 10, 64); err == nil {
		return n, true, nil
	}
	v, err := s.number(c)
	switch {
	case errors.Is(err, spelling.ErrAmbiguous):
		return 0, false, err
	case err == nil && math.IsNaN(v):
		return 0, false, nil
	case err != nil || v != math.Trunc(v) || math.Abs(v) > 1<<53:
		return 0, false, fmt.Errorf("is not a whole number that can %s: correct it, or leave the column out with --ignore", what)
	}
	return int64(v), true, nil
}

// quantile returns 0 for a point forecast.
func (s spellings) quantile(c *format.Cell) (float64, error) {
	q, err := s.number(c)
	if err != nil || math.IsNaN(q) {
		return 0, err
	}
	if q = plainQuantile(q); q <= 0 || q >= 1 {
		return 0, errors.New("is not a quantile: write a number between 0 and 1, such as 0.9 or 90%, or nothing for a point forecast")
	}
	return q, nil
}

// plainQuantile makes one lane of 0.15 and the 0.15000000000000002 that arithmetic gives.
func plainQuantile(q float64) float64 { return math.Round(q*1e6) / 1e6 }

func (s spellings) time(c *format.Cell) (time.Time, error) {
	switch {
	case c.IsMissing():
		return time.Time{}, nil
	case c.Kind == format.Date:
		return c.Time, nil
	}
	t, err := s.times.Parse(c.Text)
	if err == nil && arrowsafe.CheckTime(t) != nil {
		err = errors.New("is outside the years 1 to 9999")
	}
	return t, err
}

// name reads the name of a stream or an expert. It takes NA and its kin as names.
func name(c *format.Cell) (string, error) {
	switch {
	case c.Text == "":
		return "", errors.New("is not a name: use text or a whole number")
	case c.Kind == format.Written:
		return spelling.Name(c.Text), spelling.CheckUTF8(c.Text)
	}
	return c.Text, spelling.CheckUTF8(c.Text)
}

// optionalName is name, or "" for an empty cell.
func optionalName(c *format.Cell) (string, error) {
	if c.Text == "" && (c.Kind == format.Missing || c.IsText()) {
		return "", nil
	}
	return name(c)
}

var keyEscapes = strings.NewReplacer(`\`, `\\`, "/", `\/`)

// JoinKeys makes one stream's id of the values of its key columns. No two lists
// of one length give the same id.
func JoinKeys(values []string) string {
	if len(values) == 1 {
		return values[0]
	}
	escaped := make([]string, len(values))
	for i, value := range values {
		escaped[i] = keyEscapes.Replace(value)
	}
	return strings.Join(escaped, "/")
}

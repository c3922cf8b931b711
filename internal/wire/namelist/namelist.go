// Package namelist writes and reads lists of experts' names, as headers and flags
// give them. A name that holds a separator or a quote, or has space at either end,
// is put in double quotes, with Go's backslash escapes.
package namelist

import (
	"strconv"
	"strings"
)

// Quote returns a name as an item of a list that has these separators.
func Quote(name, separators string) string {
	if strings.ContainsAny(name, separators+`"`) || strings.TrimSpace(name) != name {
		return strconv.Quote(name)
	}
	return name
}

// Cut takes a name from the front of a list, up to the separator or the end.
func Cut(list, separator string) (name, rest string, ok bool) {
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

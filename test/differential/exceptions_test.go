//go:build external

package differential

// This file lists every way in which this build may differ from the release.
// An entry that excuses nothing fails the test, so the lists stay true.

// renamed gives the release's words for things, and this build's. A dead letter's
// detail must be the release's with just these replaced. Quoted text is a name
// from the message, such as the column "experts", and must stay as it is.
var renamed = map[string]string{
	"expert":         "model",
	"observed value": "actual",
}

// reworded lists the dead letters whose detail has new wording. Each entry is a
// phrase from the release's detail. All else in those letters must stay the same.
var reworded = []string{
	"otherwise have it remember more from now on",
	"otherwise send rising rounds",
	"is unknown; those for input are",
	"which stands, and this is",
}

// corrected lists the results that the release gets wrong. Each needs a test of
// the right result elsewhere, since this one no longer looks at it.
var corrected = []correction{
	// For example: {story: "expiry", parts: []part{states}, why: "an expired round no longer ..."},
}

// A correction lets the streams of one story differ in some parts. To keep it
// narrow, give the corrected case a story of its own.
type correction struct {
	story string // a name in stories
	parts []part // weights, blends, deadLetters or states
	why   string
}

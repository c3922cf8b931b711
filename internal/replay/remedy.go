package replay

import (
	"fmt"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// explain words a rejection for someone with a file and flags. Its own detail
// is for a producer, who has messages and headers.
func explain(result step.Result, settings squint.Settings) string {
	switch refused := result.Cause; {
	case result.Rejection.Reason == codec.ReasonTooLarge && settings.Algorithm != squint.Rolling:
		return fmt.Sprintf("a stream may have %d models with %d KiB of names; choose fewer with --experts",
			codec.MaxExperts, codec.MaxNameBytes>>10)
	case refused == nil:
		return result.Rejection.Detail
	case refused.Kind == squint.OutOfRange:
		return fmt.Sprintf("the loss %v of %.64q is outside the range %s; if the values are forecasts, "+
			"name the column of actuals with --actual; if they are losses, use --loss-range auto or a wider LO:HI",
			refused.Value, refused.Expert, settings.Get("loss-range"))
	case refused.Kind == squint.ZeroActual:
		return "the actual is 0, which has no percentage error; use --loss absolute, or empty that cell to skip the round"
	case refused.Kind == squint.NotFinite:
		return fmt.Sprintf("%v; correct or empty that cell, or leave the column out with --ignore", refused)
	default:
		return refused.Error()
	}
}

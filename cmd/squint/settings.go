package main

import (
	"cmp"
	"fmt"

	"github.com/squintstream/squintstream/operator/squint"
)

// learnerFlags stay empty unless given, so that `send` can leave the choice
// to the operator.
type learnerFlags struct {
	Algorithm   string `group:"Learner" placeholder:"NAME" help:"rolling (for forecasts made again as their round nears), adaptive, variant (the default) or original."`
	LossRange   string `group:"Learner" placeholder:"LO:HI" help:"The range of the losses (default 0:1), or auto. Forecasts always use auto."`
	Discount    string `group:"Learner" placeholder:"G" help:"Forget old rounds by this factor in (0,1] (default 1: never)."`
	Prior       string `group:"Learner" placeholder:"a=2,b=1" help:"Prior masses by model (default 1 each)."`
	Loss        string `group:"Learner" placeholder:"NAME" help:"How forecasts are scored: squared (the default), absolute, percentage or pinball:TAU."`
	Guard       string `group:"Learner" placeholder:"on|off" help:"Leave wild forecasts out of the blend (default on under rolling and adaptive, otherwise off)."`
	Debias      string `group:"Learner" placeholder:"on|off" help:"Learn an offset for an error that all models share (default off)."`
	OpenRounds  string `group:"Learner" placeholder:"N" help:"Make streams live: blend forecasts at once, and keep N rounds for their actuals (default 1000 under rolling, otherwise 0: not live)."`
	RetireAfter string `group:"Learner" placeholder:"N" help:"Retire a model that has slept for N rounds in a row (default 0: never)."`
	Intervals   string `group:"Learner" placeholder:"80,95" help:"Under rolling, publish these intervals from the blend's past errors (default none)."`
	Shadow      string `group:"Learner" placeholder:"a,b" help:"Under rolling, only score these models, and keep them out of the blend (default none)."`
}

// given returns the text of the flags that were set, by setting name.
func (f learnerFlags) given() map[string]string {
	all := map[string]string{
		"algorithm": f.Algorithm, "loss-range": f.LossRange, "discount": f.Discount,
		"prior": f.Prior, "loss": f.Loss, "guard": f.Guard, "debias": f.Debias, "open-rounds": f.OpenRounds,
		"retire-after": f.RetireAfter, "intervals": f.Intervals, "shadow": f.Shadow,
	}
	for name, text := range all {
		if text == "" {
			delete(all, name)
		}
	}
	return all
}

func (f learnerFlags) settings() (squint.Settings, error) {
	var settings squint.Settings
	given := f.given()
	for _, name := range squint.SettingNames() {
		if text, ok := given[name]; ok {
			if err := settings.Set(name, text); err != nil {
				return settings, fmt.Errorf("--%s: %w", name, err)
			}
		}
	}
	return settings, nil
}

// wholeSettings is settings for a command that leaves nothing to an operator or a
// stream, so that the flags must also go together.
func (f learnerFlags) wholeSettings() (squint.Settings, error) {
	settings, err := f.settings()
	return settings, cmp.Or(err, settings.Validate())
}

//go:build external && long && !linux

package kubernetes

import (
	"errors"
	"testing"
)

func runOnOwnNode(*testing.M) error {
	return errors.New("these tests need Linux")
}

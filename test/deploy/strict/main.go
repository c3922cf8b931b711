// Strict checks the objects that Kubernetes' own schemas do not cover, by decoding them into their
// publishers' Go types and refusing unknown fields: a monitor, a PrometheusRule, or a Grafana
// dashboard, apart from its panels' queries and options. It reads one, as JSON, from standard input.
//
// It is a module of its own to keep these dependencies out of the product's.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	kubejson "sigs.k8s.io/json"
)

func main() {
	if err := check(os.Stdin); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func check(r io.Reader) error {
	data, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	var header struct{ APIVersion, Kind string }
	if err := json.Unmarshal(data, &header); err != nil {
		return err
	}
	switch header.APIVersion + " " + header.Kind {
	case "monitoring.coreos.com/v1 ServiceMonitor":
		return decode(data, new(monitoring.ServiceMonitor))
	case "monitoring.coreos.com/v1 PodMonitor":
		return decode(data, new(monitoring.PodMonitor))
	case "monitoring.coreos.com/v1 PrometheusRule":
		return decode(data, new(monitoring.PrometheusRule))
	case " ":
		var board dashboard.Dashboard
		// The SDK reports success as an error that is an empty list.
		err := board.UnmarshalJSONStrict(data)
		if faults, isList := errors.AsType[cog.BuildErrors](err); len(faults) > 0 || err != nil && !isList {
			return err
		}
		return board.Validate()
	}
	return fmt.Errorf("no type for %s %s", header.APIVersion, header.Kind)
}

// decode is as strict as the API server: letter case counts, and so do repeated fields.
func decode(data []byte, into any) error {
	violations, err := kubejson.UnmarshalStrict(data, into)
	return errors.Join(append(violations, err)...)
}

package compat

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"sigs.k8s.io/yaml"
)

func chartValues(t *testing.T, root string) []string {
	return valueFacts(t, read(t, filepath.Join(root, "helm", "squintstream", "values.yaml")))
}

// valueFacts gives each value's path and default.
func valueFacts(t *testing.T, text string) (facts []string) {
	var values map[string]any
	if err := yaml.Unmarshal([]byte(text), &values); err != nil {
		t.Fatal(err)
	}
	var walk func(prefix string, values map[string]any)
	walk = func(prefix string, values map[string]any) {
		for key, value := range values {
			if inner, ok := value.(map[string]any); ok && len(inner) > 0 {
				walk(prefix+key+".", inner)
				continue
			}
			spelled, err := json.Marshal(value)
			if err != nil {
				t.Fatal(err)
			}
			facts = append(facts, prefix+key+" = "+string(spelled))
		}
	}
	walk("", values)
	return facts
}

func TestBreaksOfValuesAreNoticed(t *testing.T) {
	checkChanges(t, func(text string) []string { return valueFacts(t, text) }, "kafka: {tls: {enabled: false}}\nlabels: {}", []change{
		{"tls", "ssl", true},
		{"false", "true", true},
		{"labels: {}", "labels: []", true},
		{"false", "false, serverName: x", false},
	})
}

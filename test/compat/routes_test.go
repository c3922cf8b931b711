package compat

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// routes reads the API's description. The tests of package operator hold a running
// replica's answers to that.
func routes(t *testing.T, root string) []string {
	return routeFacts(t, read(t, filepath.Join(root, "docs", "openapi.yaml")))
}

func routeFacts(t *testing.T, text string) (facts []string) {
	spec, err := openapi3.NewLoader().LoadFromData([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	for path, item := range spec.Paths.Map() {
		for method, operation := range item.Operations() {
			route := method + " " + path
			facts = append(facts, parameterFacts(route, slices.Concat(item.Parameters, operation.Parameters))...)
			for status, response := range operation.Responses.Map() {
				facts = append(facts, answerFacts(route+" "+status, response.Value)...)
			}
		}
	}
	return facts
}

// parameterFacts names the required ones together, so that a route may not gain another.
func parameterFacts(route string, parameters openapi3.Parameters) (facts []string) {
	var required []string
	for _, parameter := range parameters {
		p := parameter.Value
		facts = append(facts, fmt.Sprintf("%s takes %s in the %s, as %s", route, p.Name, p.In, typeOf(p.Schema.Value)))
		if p.Required {
			required = append(required, p.Name)
		}
	}
	slices.Sort(required)
	return append(facts, fmt.Sprint(route, " requires only ", required))
}

func answerFacts(answer string, response *openapi3.Response) []string {
	facts := []string{answer + " is an answer"}
	for name, header := range response.Headers {
		facts = append(facts, schemaFacts(answer+" header "+name, header.Value.Schema.Value)...)
		if header.Value.Required {
			facts = append(facts, answer+" header "+name+" is always there")
		}
	}
	for mediaType, content := range response.Content {
		facts = append(facts, schemaFacts(answer+" "+mediaType+" $", content.Schema.Value)...)
	}
	return facts
}

// schemaFacts says what a reader may rely on in the value at a path, and in its parts.
func schemaFacts(path string, schema *openapi3.Schema) []string {
	facts := []string{path + " is " + typeOf(schema)}
	if !schema.Nullable {
		facts = append(facts, path+" is never null")
	}
	for _, value := range schema.Enum {
		facts = append(facts, fmt.Sprint(path, " may be ", value))
	}
	for _, name := range schema.Required {
		facts = append(facts, path+"."+name+" is always there")
	}
	for name, field := range schema.Properties {
		facts = append(facts, schemaFacts(path+"."+name, field.Value)...)
	}
	if values := schema.AdditionalProperties.Schema; values != nil {
		facts = append(facts, schemaFacts(path+".*", values.Value)...)
	}
	if schema.Items != nil {
		facts = append(facts, schemaFacts(path+"[]", schema.Items.Value)...)
	}
	return facts
}

func typeOf(schema *openapi3.Schema) string {
	return strings.TrimSpace(strings.Join(schema.Type.Slice(), " or ") + " " + schema.Format)
}

func TestBreaksOfRoutesAreNoticed(t *testing.T) {
	checkChanges(t, func(text string) []string { return routeFacts(t, text) }, `
openapi: 3.0.3
paths:
  /v1/blends:
    get:
      parameters: [{name: stream, in: query, required: true, schema: {type: string}}]
      responses:
        "200":
          description: The blends.
          headers: {Offset: {schema: {type: integer}}}
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Blend"}}}}
components:
  schemas:
    Blend:
      type: object
      required: [round]
      properties: {forecast: {type: number}, round: {type: integer, format: int64}}
`, []change{
		{"/v1/blends", "/v2/blends", true},
		{"name: stream", "name: key", true},
		{"parameters: [", "parameters: [{name: day, in: query, required: true, schema: {type: string}}, ", true},
		{`"200"`, `"201"`, true},
		{"Offset", "Position", true},
		{"{forecast:", "{blend:", true},
		{"{type: number}", "{type: string}", true},
		{"{type: number}", "{type: number, nullable: true}", true},
		{"required: [round]", "required: []", true},
		{"parameters: [", "parameters: [{name: day, in: query, schema: {type: string}}, ", false},
		{"{forecast:", "{offset: {type: number}, forecast:", false},
		{"required: [round]", "required: [round, forecast]", false},
		{"The blends.", "Current blends.", false},
	})
}

package main

import (
	"strings"
	"testing"
)

func TestAMistakenLoginIsNamed(t *testing.T) {
	t.Setenv(passwordVariable, "")
	const oauth = "--sasl-mechanism oauthbearer "
	for flags, want := range map[string]string{
		"--sasl-mechanism gssapi":                    `"gssapi" is unknown`,
		"--sasl-token-file t":                        "need --sasl-mechanism",
		"--sasl-mechanism plain --sasl-token-file t": "need --sasl-mechanism oauthbearer",
		"--sasl-mechanism plain --sasl-username u":   "a password in",
		oauth: "either --sasl-token-url or --sasl-token-file",
		oauth + "--sasl-token-url 127.0.0.1/token":             "https or http URL",
		oauth + "--sasl-token-url https://127.0.0.1/token":     "the client's id and secret",
		oauth + "--sasl-token-file t --sasl-scope s":           "drop --sasl-username",
		oauth + "--sasl-token-file t --sasl-extension a=1,2=b": `--sasl-extension "2"`,
	} {
		if code, _, stderr := commandLine(t, "", strings.Fields("tail "+flags)...); code == 0 || !strings.Contains(stderr, want) {
			t.Errorf("%s: exit code %d and %q; want %q", flags, code, stderr, want)
		}
	}
}

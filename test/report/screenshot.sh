#!/usr/bin/env bash
# Redraws docs/report.png from the demo's simulated feed.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

go build -o "$work/squint" ./cmd/squint
"$work/squint" demo --save "$work/simulated.csv"
"$work/squint" replay "$work/simulated.csv" --issued issued --algorithm adaptive --report "$work/report.html"
"$(scripts/tool python)" test/report/browser.py "$(scripts/tool chromium)" "$work/report.html" docs/report.png

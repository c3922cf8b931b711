version: "2"

run:
  build-tags: [external, long]
  allow-parallel-runners: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck and unused
  enable: [forbidigo]
  settings:
    forbidigo:
      forbid:
        - pattern: ^rapid\.(Make)?Check$
          msg: property.Check is seeded
  exclusions:
    rules:
      - path: internal/testing/property/
        linters: [forbidigo]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

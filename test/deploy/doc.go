// Package deploy tests the chart, the alerts, the dashboard, the container files and the release
// archives as far as that is possible without a cluster or a container engine. Its tests need Helm,
// Prometheus, Python and Java, and have the build tag "external".
// Those that also have the tag "long" need Linux, root, buildah and QEMU.
package deploy

// Package kubernetes installs the chart on a real cluster, and checks that every
// message is answered once whatever is done to the release. `make test-kubernetes`
// runs it.
//
// By default the tests start a cluster of one node and an Apache Kafka, inside
// namespaces of their own, and remove both at the end. That needs root and
// micromamba. TESTFLAGS=-keep-node=1h starts them and runs no tests, so that one
// node serves many runs. On any cluster the tests need Linux and Debian's apt-get,
// since their images are made of this machine's programs.
//
// Three variables aim the tests at a cluster of yours, such as kind. They make
// and delete Kubernetes namespaces there, and leave their topics behind.
//
//	SQUINT_TEST_KUBECONFIG  the cluster's kubeconfig
//	SQUINT_TEST_BROKERS     a throwaway Kafka that both its pods and this machine reach
//	SQUINT_TEST_LOAD_IMAGE  a command that takes an image archive, such as "kind load image-archive"
package kubernetes

//go:build external && long

package kubernetes

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var keepNode = flag.Duration("keep-node", 0, "run no tests, and keep the node up for this long or until Ctrl-C")

const (
	// nodeRoot is who the node's root is on the machine. It owns nothing there but
	// the node's folder and cgroup.
	nodeRoot = 200000
	// nodeAddress is the node's address on its pods' network, as in testdata/node.
	nodeAddress = "10.88.0.1"
	// nodeVariable holds the node's folder in the process that runs inside its network.
	nodeVariable = "SQUINT_TEST_NODE"
)

var nodePrograms = []string{
	"kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubelet", "kubectl", "etcd", "coredns",
	"containerd", "containerd-shim-runc-v2", "ctr", "runc", "bridge", "host-local", "loopback",
}

// runOnOwnNode takes two processes, because the node's network has no link to the
// machine's. The outer one fetches what is needed, starts the node, and removes it
// at the end. The inner one is this program again, inside that network.
func runOnOwnNode(m *testing.M) error {
	if dir := os.Getenv(nodeVariable); dir != "" {
		return runInside(m, dir)
	}
	return runOutside()
}

func runOutside() (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	cgroups, err := checkMachine()
	if err != nil {
		return fmt.Errorf("%w; or use a cluster of yours, as test/kubernetes/doc.go describes", err)
	}
	binary, err := fetch()
	if err != nil {
		return err
	}
	dir, removeDir, err := testkit.TempDir("squint-node-")
	if err != nil {
		return err
	}
	defer removeDir()
	if err := fillFolder(dir); err != nil {
		return err
	}

	cgroup := filepath.Join(cgroups, filepath.Base(dir))
	if err := os.Mkdir(cgroup, 0o755); err != nil {
		return fmt.Errorf("the node needs a cgroup of its own: %w", err)
	}
	defer func() { err = errors.Join(err, removeCgroup(cgroup)) }()
	node, err := startNode(ctx, dir, cgroup)
	if err != nil {
		return err
	}
	defer node.Kill()

	enter := slices.Concat([]string{"--net", "--target", strconv.Itoa(node.Pid())}, os.Args)
	cmd := exec.Command("nsenter", enter...)
	cmd.Env = append(os.Environ(), nodeVariable+"="+dir, "SQUINT_TEST_BINARY="+binary)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	inner, err := testkit.Start(cmd)
	if err != nil {
		return err
	}
	defer inner.Kill()
	select {
	case <-node.Done():
		return fmt.Errorf("the node has stopped: %w", node.Wait(ctx))
	case <-inner.Done():
	case <-ctx.Done():
	}
	return inner.Wait(ctx)
}

// checkMachine returns where the cgroup2 tree is mounted, or says what the machine lacks.
func checkMachine() (cgroups string, err error) {
	if os.Geteuid() != 0 {
		return "", errors.New("the node needs root, to give it users of its own")
	}
	for program, from := range map[string]string{"nsenter": "util-linux", "ip": "iproute2", "openssl": "openssl", "curl": "curl"} {
		if _, err := exec.LookPath(program); err != nil {
			return "", fmt.Errorf("the node needs %s: install the package %s", program, from)
		}
	}
	mounts, err := procfs.GetMounts()
	if err != nil {
		return "", err
	}
	for _, mount := range mounts {
		if mount.FSType == "cgroup2" {
			return mount.MountPoint, nil
		}
	}
	return "", errors.New("the node needs a mount of type cgroup2, and this machine has none")
}

// fetch gets all that the inner process would need a network for, and returns
// the path of this checkout's binary.
func fetch() (binary string, err error) {
	for _, tool := range []string{"helm", "busybox", "java"} {
		if _, err := testkit.Tool(tool); err != nil {
			return "", err
		}
	}
	if _, err := apachekafka.Classpath(); err != nil {
		return "", err
	}
	if _, err := testkit.Released(); err != nil {
		return "", err
	}
	return testkit.Build()
}

const nodeKubeconfig = `apiVersion: v1
kind: Config
clusters: [{name: node, cluster: {server: "https://127.0.0.1:6443", certificate-authority: tls.crt}}]
users: [{name: admin, user: {token: %s}}]
contexts: [{name: node, context: {cluster: node, user: admin}}]
current-context: node
`

// fillFolder writes the node's configuration, credentials and programs. The
// programs are copied because the node's users may not enter the tool cache.
func fillFolder(dir string) error {
	if err := os.CopyFS(dir, os.DirFS("testdata/node")); err != nil {
		return err
	}
	token := rand.Text()
	err := errors.Join(
		os.Mkdir(filepath.Join(dir, "bin"), 0o755),
		os.WriteFile(filepath.Join(dir, "tokens.csv"), []byte(token+",admin,admin,system:masters\n"), 0o600),
		os.WriteFile(filepath.Join(dir, "kubeconfig"), fmt.Appendf(nil, nodeKubeconfig, token), 0o600),
		run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=node",
			"-addext", "subjectAltName=IP:127.0.0.1", "-keyout", filepath.Join(dir, "tls.key"), "-out", filepath.Join(dir, "tls.crt")),
	)
	if err != nil {
		return err
	}
	for _, name := range nodePrograms {
		program, err := testkit.Tool(name)
		if err != nil {
			return err
		}
		if err := run("cp", program, filepath.Join(dir, "bin")); err != nil {
			return err
		}
	}
	for volume := range volumeCount {
		if err := os.MkdirAll(filepath.Join(dir, "volumes", strconv.Itoa(volume)), 0o755); err != nil {
			return err
		}
	}
	return giveToNode(dir)
}

func giveToNode(dir string) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, nodeRoot, nodeRoot)
	})
}

// startNode runs testdata/node/init.sh in new namespaces, and returns once it has a network.
func startNode(ctx context.Context, dir, cgroup string) (*testkit.Process, error) {
	if err := giveToNode(cgroup); err != nil {
		return nil, err
	}
	group, err := os.Open(cgroup)
	if err != nil {
		return nil, err
	}
	defer func() { _ = group.Close() }()

	// The range takes in 65532 and 65535, which the pods run as.
	users := []syscall.SysProcIDMap{{ContainerID: 0, HostID: nodeRoot, Size: 65536}}
	cmd := exec.Command("bash", "init.sh")
	cmd.Dir = dir
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID |
			syscall.CLONE_NEWCGROUP | syscall.CLONE_NEWUTS | syscall.CLONE_NEWIPC,
		UidMappings:                users,
		GidMappings:                users,
		GidMappingsEnableSetgroups: true,
		Credential:                 &syscall.Credential{},
		UseCgroupFD:                true,
		CgroupFD:                   int(group.Fd()),
	}
	node, err := testkit.Start(cmd)
	if err != nil {
		return nil, fmt.Errorf("the node needs user namespaces, which this machine refuses: %w", err)
	}
	err = node.Await(ctx, func() error {
		_, err := os.Stat(filepath.Join(dir, "network-is-up"))
		return err
	})
	if err != nil {
		node.Kill()
		return nil, fmt.Errorf("the node needs to mount file systems and make a bridge: %w", err)
	}
	return node, nil
}

// removeCgroup removes a cgroup with those below it, once their processes have gone.
func removeCgroup(cgroup string) error {
	return retry(context.Background(), time.Minute, func() error {
		return run("find", cgroup, "-depth", "-type", "d", "-exec", "rmdir", "{}", "+")
	})
}

func runInside(m *testing.M, dir string) error {
	ctx := context.Background()
	started := time.Now()
	// This broker is never restarted, so a short session would only get it fenced on a busy machine.
	config := map[string]string{"broker.session.timeout.ms": "600000"}
	kafka, err := apachekafka.Start(ctx, apachekafka.Options{Host: nodeAddress, Config: config})
	if err != nil {
		return err
	}
	defer kafka.Stop()

	own := cluster{
		kubeconfig: filepath.Join(dir, "kubeconfig"),
		brokers:    kafka.Addrs()[0],
		loadImage:  fmt.Sprintf("%[1]s/bin/ctr --address %[1]s/containerd.sock --namespace k8s.io images import", dir),
	}
	if err := furnishNode(ctx, own, dir); err != nil {
		return err
	}
	fmt.Printf("The node and Kafka started in %.0f s.\n", time.Since(started).Seconds())
	if *keepNode == 0 {
		return runOn(m, own)
	}
	fmt.Printf("Put this before `make test-kubernetes` or kubectl:\n"+
		"nsenter --net --target %d env KUBECONFIG=%[2]s SQUINT_TEST_KUBECONFIG=%[2]s SQUINT_TEST_BROKERS=%s SQUINT_TEST_LOAD_IMAGE=%q\n",
		os.Getpid(), own.kubeconfig, own.brokers, own.loadImage)
	time.Sleep(*keepNode)
	return nil
}

// volumeCount is more than one run claims, since a volume is not used twice.
const volumeCount = 100

const storageClass = `
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata: {name: local, annotations: {storageclass.kubernetes.io/is-default-class: "true"}}
provisioner: kubernetes.io/no-provisioner
allowVolumeExpansion: true
`

const volume = `---
apiVersion: v1
kind: PersistentVolume
metadata: {name: volume-%[1]d}
spec:
  capacity: {storage: 50Gi}
  accessModes: [ReadWriteOnce]
  storageClassName: local
  local: {path: /run/node/volumes/%[1]d}
  nodeAffinity:
    required:
      nodeSelectorTerms:
        - matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [node1]}]
`

// furnishNode waits for the node, and gives it what other clusters come with:
// volumes, and the image that holds a pod's namespaces.
func furnishNode(ctx context.Context, own cluster, dir string) error {
	kubectl := func(args ...string) error {
		return run(filepath.Join(dir, "bin", "kubectl"), append(args, "--kubeconfig", own.kubeconfig, "--cache-dir", filepath.Join(dir, "cache"))...)
	}
	err := retry(ctx, 5*time.Minute, func() error { return kubectl("wait", "--for=condition=Ready", "node/node1") })
	if err != nil {
		return err
	}
	var storage strings.Builder
	storage.WriteString(storageClass)
	for index := range volumeCount {
		fmt.Fprintf(&storage, volume, index)
	}
	manifest := filepath.Join(dir, "storage.yaml")
	if err := os.WriteFile(manifest, []byte(storage.String()), 0o600); err != nil {
		return err
	}
	if err := kubectl("create", "--validate=false", "--filename", manifest); err != nil {
		return err
	}
	busybox, err := testkit.Tool("busybox")
	if err != nil {
		return err
	}
	return own.load(image{name: "localhost/pause:1", user: "65535:65535", program: busybox, entrypoint: []string{"/bin/sleep", "2147483647"}})
}

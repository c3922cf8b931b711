#!/usr/bin/env bash
# The node's first process. It is root only inside its own user namespace, and
# its end takes every daemon, pod and mount with it. node_linux_test.go starts it
# in the node's folder.
set -euo pipefail
address=10.88.0.1

# A kubelet that can write the kernel's tunables changes them for the whole machine.
if [[ -w /proc/sys/vm/overcommit_memory ]]; then
	echo "the node is not confined: it can write to /proc/sys"
	exit 1
fi

hostname node1
mount --make-rprivate /
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t cgroup2 none /sys/fs/cgroup
mkdir /sys/fs/cgroup/init
echo 1 >/sys/fs/cgroup/init/cgroup.procs

# The daemons insist on these paths. The other files here know the folder as /run/node.
mount -t tmpfs tmpfs /run
mkdir /run/node lib log
mount --bind . /run/node
mount --bind lib /var/lib
mount --bind log /var/log
mount --make-rshared /
cd /run/node
export PATH=/run/node/bin:$PATH HOME=/run/node

# This network has no link to the machine's.
ip link set lo up
ip link add cni0 type bridge
ip address add "$address/24" dev cni0
ip link set cni0 up
touch network-is-up

daemon() {
	"$@" >"log/$1.log" 2>&1 &
}

daemon etcd --data-dir etcd --unsafe-no-fsync
daemon containerd --config containerd.toml
daemon kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address="$address" \
	--service-cluster-ip-range=10.96.0.0/24 --authorization-mode=RBAC --token-auth-file=tokens.csv \
	--tls-cert-file=tls.crt --tls-private-key-file=tls.key \
	--service-account-issuer=https://kubernetes.default.svc \
	--service-account-key-file=tls.key --service-account-signing-key-file=tls.key \
	--kubelet-client-certificate=tls.crt --kubelet-client-key=tls.key \
	--kubelet-preferred-address-types=InternalIP

until kubectl --kubeconfig=kubeconfig get --raw /readyz >/dev/null 2>&1; do
	sleep 1
done
daemon kube-controller-manager --kubeconfig=kubeconfig --leader-elect=false --secure-port=0 \
	--service-account-private-key-file=tls.key --root-ca-file=tls.crt --pvclaimbinder-sync-period=2s
daemon kube-scheduler --kubeconfig=kubeconfig --leader-elect=false --secure-port=0
daemon kubelet --kubeconfig=kubeconfig --config=kubelet.yaml --node-ip="$address"
daemon coredns -conf Corefile

wait -n || true
echo "a daemon has stopped"
tail -n 5 log/*.log
exit 1

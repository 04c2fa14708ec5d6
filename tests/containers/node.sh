#!/bin/bash
# A one-node Kubernetes in the current folder, until standard input closes. cluster.py starts this
# in new namespaces, so its network, mounts and processes end with it.
set -euo pipefail
cgroup=${1:?} cni=${2:?} here=$PWD
[ $$ = 1 ] || { echo "this script needs namespaces of its own" >&2; exit 1; }

start() {
    "$@" > "$here/$1.log" 2>&1 < /dev/null &
}

retry() {
    for _ in $(seq 600); do
        "$@" > "$here/retry.log" 2>&1 && return
        sleep 0.5
    done
    echo "gave up on: $*" >&2
    return 1
}

hostname node
for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs $folder; done
echo "127.0.0.1 localhost node" > hosts && mount --bind hosts /etc/hosts

# The kubelet wants these machine-wide settings. It finds them in plain files, and can write no others.
for group in fs kernel vm; do mount --bind -o ro /proc/sys/$group /proc/sys/$group; done
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" > "$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
done
mount --make-rshared /

ip link set lo up
ip link add uplink type veth peer name nowhere
ip address add 10.90.0.1/24 dev uplink
ip link set uplink up && ip link set nowhere up
ip route add default dev uplink

mkdir cni
cat > cni/10-pods.conflist <<JSON
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp", "ipam": {
  "type": "host-local", "subnet": "10.91.0.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}]}
JSON
cat > containerd.toml <<TOML
version = 2
root = "$here/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/tac-pause:$cgroup"
restrict_oom_score_adj = true
disable_apparmor = true
cni = { bin_dir = "$cni", conf_dir = "$here/cni" }
TOML
start containerd --config containerd.toml

start etcd --data-dir /run/etcd --unsafe-no-fsync
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" > tokens.csv
openssl genrsa -out accounts.key 2048 2> /dev/null
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir "$here/certificates" \
    --advertise-address 10.90.0.1 --service-cluster-ip-range 10.92.0.0/24 \
    --token-auth-file tokens.csv --authorization-mode RBAC --service-account-issuer tac-test \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --kubelet-preferred-address-types InternalIP
cat > kubeconfig <<YAML
apiVersion: v1
kind: Config
current-context: test
contexts: [{name: test, context: {cluster: test, user: admin}}]
users: [{name: admin, user: {token: $token}}]
clusters:
  - name: test
    cluster:
      server: https://10.90.0.1:6443
      certificate-authority: $here/certificates/apiserver.crt
YAML
export KUBECONFIG=$here/kubeconfig HOME=$here
retry ctr version
ctr --namespace k8s.io images import images.tar > import.log
retry kubectl get --raw /readyz

start kube-controller-manager --kubeconfig kubeconfig --leader-elect=false --secure-port 0 \
    --flex-volume-plugin-dir "$here/plugins"
start kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
start kube-proxy --kubeconfig kubeconfig --cluster-cidr 10.91.0.0/24 --conntrack-max-per-core 0 \
    --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0 --oom-score-adj 0
cat > Corefile <<TEXT
cluster.local {
    bind 10.90.0.1
    kubernetes {
        kubeconfig $here/kubeconfig test
    }
}
TEXT
start coredns
cat > kubelet.yaml <<YAML
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupRoot: /$cgroup
clusterDNS: [10.90.0.1]
clusterDomain: cluster.local
resolvConf: ""
evictionHard: {memory.available: 100Mi}
failSwapOn: false
imageGCHighThresholdPercent: 100
oomScoreAdj: 0
protectKernelDefaults: true
syncFrequency: 10s
volumePluginDir: $here/plugins
YAML
start kubelet --config kubelet.yaml --kubeconfig kubeconfig --node-ip 10.90.0.1 \
    --root-dir "$here/kubelet"
retry kubectl wait --for condition=Ready node/node

touch ready
read -r || true

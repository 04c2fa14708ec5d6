"""A real Kubernetes of one node, which shares no network, mount or process with this machine."""

import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from containers.engine import BUILD_SECONDS, docker, require_engine, run
from containers.project import Project
from containers.supplies import base_image, fetch_wheels
from namespaces import require
from teams import wait_for

PROGRAMS = (
    *("kube-apiserver", "kube-controller-manager", "kube-scheduler", "kube-proxy", "kubelet"),
    *("kubectl", "etcd", "coredns", "containerd", "ctr", "runc"),
    *("curl", "ip", "iptables", "nsenter", "openssl", "unshare"),
)
CNI_FOLDERS = ("/usr/lib/cni", "/opt/cni/bin")
SECONDS = 400
_CGROUPS = Path("/sys/fs/cgroup")
_UNSHARE = ("--net", "--mount", "--pid", "--uts", "--ipc", "--fork", "--kill-child", "--mount-proc")
_KUBELET_SETTINGS = (
    *("vm/overcommit_memory", "vm/panic_on_oom", "kernel/panic", "kernel/panic_on_oops"),
    *("kernel/keys/root_maxkeys", "kernel/keys/root_maxbytes", "net/netfilter/nf_conntrack_max"),
)


class Cluster:
    def __init__(self, folder, process, tag):
        self.folder, self.tag = folder, tag
        self._enter = ("nsenter", f"--net=/proc/{process.pid}/ns/net")

    def kubectl(self, *arguments, **options):
        config = (f"--kubeconfig={self.folder}/kubeconfig", f"--cache-dir={self.folder}/cache")
        options = {"seconds": 2 * SECONDS} | options
        return run(*self._enter, "kubectl", *config, *arguments, **options).stdout

    def fetch(self, url):
        """The body, or nothing unless the status is 200."""
        curl = ("curl", "--silent", "--fail", "--noproxy", "*", "--max-time", 10, url)
        return run(*self._enter, *curl, check=False).stdout

    def add_volume(self, namespace, claim):
        """The cluster has no provisioner. Gives the folder that the claim will get."""
        folder = self.folder / "volumes" / namespace / claim
        folder.mkdir(parents=True)
        node = {"key": "kubernetes.io/hostname", "operator": "Exists"}
        spec = {
            "capacity": {"storage": "1Gi"},
            "accessModes": ["ReadWriteOnce"],
            "local": {"path": str(folder)},
            "claimRef": {"namespace": namespace, "name": claim},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [node]}]}},
        }
        name = {"name": f"{namespace}-{claim}"}
        volume = {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": name, "spec": spec}
        self.kubectl("create", "--filename=-", input=json.dumps(volume), stdin=None)
        return folder


@contextmanager
def running_cluster(folder):
    """It has the images `tac-mab` and `tac-pause`, under a tag of its own."""
    require(os.geteuid() == 0, "only root can start a kubelet")
    missing = ", ".join(name for name in PROGRAMS if not shutil.which(name))
    require(not missing, f"these are not on the PATH: {missing}. See docs/kubernetes.md")
    cni = next((each for each in CNI_FOLDERS if Path(each, "ptp").exists()), None)
    require(cni, "the CNI plugins are missing. On Debian, install containernetworking-plugins")
    require(run("unshare", *_UNSHARE, "true", check=False).returncode == 0, "unshare is refused")
    require_engine()
    tag, settings = f"tac-test-{secrets.token_hex(4)}", _kernel_settings()
    _save_images(folder, tag)
    with ExitStack() as cleanup:
        for cgroup in _cgroups(tag):
            cgroup.mkdir()
            cleanup.callback(wait_for, lambda path=cgroup: _remove(path), f"{cgroup} to be empty")
        script, log = Path(__file__).with_name("node.sh"), folder / "node.log"
        process = subprocess.Popen(
            ["unshare", *_UNSHARE, "bash", script, tag, cni],
            cwd=folder,
            env={"PATH": os.environ["PATH"]},
            stdin=subprocess.PIPE,
            stdout=cleanup.enter_context(log.open("w")),
            stderr=subprocess.STDOUT,
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        wait_for(
            lambda: (folder / "ready").exists() or process.poll() is not None, "the node", SECONDS
        )
        assert process.poll() is None, f"{log.read_text()}The other logs are in {folder}"
        yield Cluster(folder, process, tag)
    (folder / "images.tar").unlink()
    shutil.rmtree(folder / "containerd")
    assert _kernel_settings() == settings


def _save_images(folder, tag):
    checkout, base = Project(folder / "checkout").folder, base_image()
    image, pause = f"tac-mab:{tag}", f"tac-pause:{tag}"
    fetch_wheels(checkout)
    try:
        options = ("--file=launch/Dockerfile", f"--build-arg=BASE={base}", f"--tag={image}")
        docker("build", *options, ".", cwd=checkout, seconds=BUILD_SECONDS)
        recipe = f'FROM {base}\nENTRYPOINT ["sleep", "infinity"]\n'
        docker("build", f"--tag={pause}", "-", input=recipe, stdin=None)
        docker("save", f"--output={folder}/images.tar", image, pause)
    finally:
        docker("rmi", image, pause, check=False)


def _kernel_settings():
    paths = [Path("/proc/sys", name) for name in _KUBELET_SETTINGS]
    return {path: path.read_text() for path in paths if path.exists()}


def _cgroups(name):
    """The pods' own, in the one hierarchy of version 2 or in each of version 1."""
    if (_CGROUPS / "cgroup.controllers").exists():
        return [_CGROUPS / name]
    return [each / name for each in _CGROUPS.iterdir() if not each.is_symlink()]


def _remove(cgroup):
    for path, _, _ in os.walk(cgroup, topdown=False):
        with suppress(OSError):
            Path(path).rmdir()
    return not cgroup.exists()

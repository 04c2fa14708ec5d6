"""launch/kubernetes on a real control plane. `make test-kubernetes` runs this."""

import json
import re
import shutil

import pytest

from containers.cluster import SECONDS, running_cluster
from containers.engine import run
from teams import REPOSITORY, TAC, wait_for

pytestmark = [pytest.mark.docker, pytest.mark.kubernetes, pytest.mark.timeout(3_600)]

LOGGING = """

unlogged = work

def work(job):
    success = unlogged(job)
    with open("/state/jobs.log", "a") as log:
        log.write(f"{job.round} {job.name} {len(job.team)} {success}\\n")
    return success
"""
BEST_OF_THREE = ["medium 2 True", "medium 2 True", "small 1 True"]
BEST_OF_FOUR = ["large 4 True"] * 4
STEADY_ROUNDS = 20


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as made:
        yield made


class Team:
    """The base as it is, but with short and quick runs, and a worker that logs each job."""

    def __init__(self, cluster, folder, clock):
        self.cluster, self.namespace = cluster, f"{clock}-clock"
        self.base = shutil.copytree(REPOSITORY / "launch/kubernetes", folder / "base")
        with (self.base / "worker.py").open("a") as worker:
            worker.write(LOGGING)
        options = [f"TAC_CLOCK={clock}", "TAC_PACE=0.2", "TAC_ROUNDS=150", "TAC_KEEP=1000"]
        options += ["TAC_JOB_TIMEOUT=5"]
        options += ["TAC_OUTCOMES=own", "TAC_LAG=10"] if clock == "agents" else []
        overlay = {
            "resources": ["base"],
            "images": [{"name": "tac-mab", "newTag": cluster.tag}],
            "configMapGenerator": [
                {"name": "tac-options", "behavior": "merge", "literals": options}
            ],
        }
        (folder / "kustomization.yaml").write_text(json.dumps(overlay))
        self.kubectl("create", "namespace", self.namespace)
        restricted = "pod-security.kubernetes.io/enforce=restricted"
        self.kubectl("label", "namespace", self.namespace, restricted)
        self.state = cluster.add_volume(self.namespace, "state-tac-service-0")
        self.agents = [cluster.add_volume(self.namespace, f"state-tac-agent-{n}") for n in range(4)]
        run(*TAC, "keygen", folder / "keys", "--members", 4)
        self.kubectl("create", "secret", "generic", "tac-keys", f"--from-file={folder}/keys")
        self.kubectl("apply", "--kustomize", folder)
        address = self.kubectl("get", "service/tac-counter", "--output=jsonpath={.spec.clusterIP}")
        self.url = f"http://{address}:8400"

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl(f"--namespace={self.namespace}", *arguments, **options)

    def roll_out(self, workload):
        self.kubectl("rollout", "status", workload, f"--timeout={SECONDS}s")

    def jobs(self):
        """For each agent, its jobs in order: the round, and the rest of the line."""
        logs = [folder / "jobs.log" for folder in self.agents]
        texts = [log.read_text() if log.exists() else "" for log in logs]
        return [[(int(n), job) for n, job in re.findall(r"(\d+) (.*)\n", text)] for text in texts]

    def await_plan(self, best):
        """Until the team has played so many rounds of this plan, all of them after this call."""
        latest = max((round for jobs in self.jobs() for round, _ in jobs), default=0)

        def has_played():
            agents = [dict(jobs) for jobs in self.jobs()]
            plans = [
                sorted(jobs[round] for jobs in agents if round in jobs)
                for round in agents[0]
                if round > latest
            ]
            return plans.count(best) >= STEADY_ROUNDS

        wait_for(has_played, f"the plan {best}", SECONDS)

    def await_route(self, route, pattern):
        def matches():
            return re.search(pattern, self.cluster.fetch(self.url + route), re.M)

        wait_for(matches, f"{route} to match {pattern}", SECONDS)

    def lost_jobs(self):
        """In the runs that have ended, once the present one has."""
        present = (self.state / "latest").resolve()
        wait_for(lambda: (self.state / "latest").resolve() != present, "the next run", SECONDS)
        paths = [path for path in self.state.glob("runs/*/summary.json") if path.parent <= present]
        return sum(json.loads(path.read_text())["jobs"]["lost"] for path in paths)

    def show(self):
        """pytest prints this if the test has failed."""
        print(self.kubectl("get", "pods,events", check=False))
        selector = "--selector=app.kubernetes.io/name=tac"
        print(self.kubectl("logs", selector, "--prefix", "--tail=60", check=False))


@pytest.fixture(params=["world", "agents"])
def team(request, cluster, tmp_path):
    made = Team(cluster, tmp_path, request.param)
    yield made
    made.show()
    made.kubectl("delete", "statefulsets,deployments", "--all")


def test_the_team_works_through_deleted_pods_and_a_rolling_restart_and_grows(team):
    for workload in ("statefulset/tac-service", "statefulset/tac-agent", "deployment/tac-counter"):
        team.roll_out(workload)
    team.await_plan(BEST_OF_THREE)
    team.await_route("/metrics", r'^tac_jobs_total\{name="medium",result="succeeded"\} [1-9]')
    assert team.kubectl("exec", "tac-agent-0", "--", "ls", "/keys").split() == ["agent.key"]

    lost = team.lost_jobs()
    team.kubectl("rollout", "restart", "statefulset/tac-agent")
    team.roll_out("statefulset/tac-agent")
    team.await_plan(BEST_OF_THREE)
    assert team.lost_jobs() == lost

    for pod, *options in (["tac-agent-1", "--now"], ["tac-service-0"], ["tac-service-0", "--now"]):
        team.kubectl("delete", "pod", pod, *options)
        team.roll_out(f"statefulset/{pod[:-2]}")
        team.await_plan(BEST_OF_THREE)

    team.kubectl("scale", "statefulset/tac-service", "--replicas=0")
    team.kubectl("wait", "--for=delete", "pod/tac-service-0", f"--timeout={SECONDS}s")
    if team.namespace == "world-clock":
        counter = ("pod", "--selector=app.kubernetes.io/component=counter")
        team.kubectl("wait", "--for=condition=Ready=false", *counter, f"--timeout={SECONDS}s")
        team.await_route("/metrics", "^tac_ready 0")
    team.kubectl("scale", "statefulset/tac-service", "--replicas=1")
    team.await_plan(BEST_OF_THREE)
    team.await_route("/readyz", "^ok")

    team.kubectl("scale", "statefulset/tac-agent", "--replicas=4")
    scenario = (team.base / "scenario.toml").read_text().replace("agents = 3", "agents = 4")
    edit = json.dumps({"data": {"scenario.toml": scenario}})
    team.kubectl("patch", "configmap/tac-scenario", f"--patch={edit}")
    team.await_plan(BEST_OF_FOUR)

    for jobs in team.jobs():
        assert len(dict(jobs)) == len(jobs), "a job has run twice"

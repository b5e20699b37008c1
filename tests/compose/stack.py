"""A compose project on the real engine, and ways to break it."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

from tests.broker.probe import Probe
from tests.support import free_port


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    assert done.returncode == 0, f"{words}\n{done.stdout[-5000:]}\n{done.stderr[-5000:]}"
    return done.stdout


def patiently(condition, what, timeout_s=180):
    """Like `wait_for`, for a condition that is costly to ask about."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)
    return value


@functools.cache
def compose_program():
    has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    return ("docker", "compose") if has_plugin else ("docker-compose",)


class Stack:
    """As a context, it is up inside, and gone with its volumes afterwards. Its log is kept in `scratch`."""

    def __init__(self, name, scratch, folder, *options, env=None):
        self.project = f"{os.environ['GRIDFLOCK_TEST_PROJECT']}-{name}"
        self._folder, self._options, self._kept_log = folder, options, scratch / f"{name}.log"
        self.mqtt_ports, self.dashboard_port, self.gateway_port = (
            [free_port() for _ in range(3)],
            free_port(),
            free_port(),
        )
        ports = zip(("MQTT_PORT", "MQTT_PORT_2", "MQTT_PORT_3"), self.mqtt_ports, strict=True)
        ports = [*ports, ("DASHBOARD_PORT", self.dashboard_port), ("GATEWAY_PORT", self.gateway_port)]
        self._env = os.environ | {f"GRIDFLOCK_{key}": str(port) for key, port in ports} | (env or {})
        self._env |= {"GRIDFLOCK_IMAGE": self.project, "COMPOSE_HTTP_TIMEOUT": "300"}
        self.password = functools.cache(lambda account: self.secret(account, "password"))

    def __enter__(self):
        try:
            self.compose("up", "--detach")
            self.wait_until_healthy()
        except BaseException:
            self.__exit__()
            print(self._kept_log.read_text(encoding="utf-8")[-10_000:])
            raise
        return self

    def __exit__(self, *_):
        self._kept_log.write_text(self.logs(), encoding="utf-8")
        self.compose("down", "--volumes", "--timeout=1")

    def compose(self, *words):
        program = (*compose_program(), "--project-name", self.project, *self._options)
        return run(*program, *words, cwd=self._folder, env=self._env)

    def wait_until_healthy(self):
        def problems():
            states = {name: container["State"] for name, container in self.containers().items() if name != "setup"}
            return [name for name, state in states.items() if state.get("Health", {}).get("Status") != "healthy"]

        try:
            patiently(lambda: not problems(), "healthy services")
        except AssertionError:
            raise AssertionError(f"not healthy: {problems()}\n{self.logs()[-10_000:]}") from None

    def listed(self, kind):
        """The project's containers, networks or volumes."""
        only = f"--filter=label=com.docker.compose.project={self.project}"
        return run("docker", kind, "ls", "--quiet", only, *["--all"] * (kind == "container")).split()

    def containers(self):
        found = json.loads(run("docker", "inspect", *self.listed("container")))
        return {container["Config"]["Labels"]["com.docker.compose.service"]: container for container in found}

    def id(self, service):
        return self.containers()[service]["Id"]

    def logs(self):
        return self.compose("logs", "--no-color")

    def secret(self, holder, name):
        volume = f"--volume={self.project}_credentials-{holder}:/run/gridflock:ro"
        options = ("--rm", "--network=none", f"--name={self.project}-reader", volume, "--entrypoint=cat")
        return run("docker", "run", *options, self.project, f"/run/gridflock/{name}").strip()

    def login(self, account):
        return Probe(self.mqtt_ports[0], account, self.password(account))

    def dashboard(self, path, body=None, token=None):
        headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.dashboard_port}{path}", data, headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as answer:
            return answer.read().decode()

    def results(self, into):
        """Copies the results out, and returns the one run's folder."""
        run("docker", "cp", f"{self.id('recorder')}:/data/runs", into)
        (folder,) = (Path(into) / "runs").iterdir()
        return folder

    def crash(self, service):
        """Unlike `docker kill`, this leaves the restart policy in force. Returns when it happened."""
        os.kill(_pid(self.containers()[service]), signal.SIGKILL)
        return time.time()

    def kill(self, service):
        """It stays dead until it is started. Returns when it happened."""
        container = self.containers()[service]
        run("docker", "update", "--restart=no", container["Id"])
        return self.crash(service)

    def start(self, service):
        run("docker", "start", self.id(service))

    @contextlib.contextmanager
    def split(self, side, other_side=None):
        """Inside, packets between `side` and the other side, by default all the rest, vanish. Gives the cut's time."""
        running = {name: container for name, container in self.containers().items() if container["State"]["Running"]}
        others = [
            network["IPAddress"]
            for name, container in running.items()
            if name not in side and name in (other_side or running)
            for network in container["NetworkSettings"]["Networks"].values()
        ]
        rules = [f"-A INPUT -s {address} -j DROP\n-A OUTPUT -d {address} -j DROP\n" for address in others]

        def apply(text):
            # The rules are in the containers' own network namespaces, and end with them.
            command = [["nsenter", f"--target={_pid(running[name])}", "--net", "iptables-restore"] for name in side]
            loaders = [subprocess.Popen(words, stdin=subprocess.PIPE, text=True) for words in command]
            started_s = time.time()
            for loader in loaders:
                loader.stdin.write(f"*filter\n{text}COMMIT\n")
                loader.stdin.close()
            assert [loader.wait() for loader in loaders] == [0] * len(side)
            return started_s

        try:
            yield apply("".join(rules))
        finally:
            apply("")


def _pid(container):
    pid = container["State"]["Pid"]
    assert container["Id"] in Path(f"/proc/{pid}/cgroup").read_text(), "the engine is not on this machine"
    return pid

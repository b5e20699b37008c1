"""A NATS server with settings of a test's choice, as `Mosquitto` of tests.support is one."""

import subprocess

from gridflock.broker.mqtt.embedded import nats_server
from tests.support import free_port, wait_for


class Nats:
    def __init__(self, folder, settings="", mqtt=""):
        self.port = free_port()
        config, log = folder / f"nats-{self.port}.conf", folder / f"nats-{self.port}.log"
        config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{folder}/{self.port}" }}\n'
            f'mqtt {{\nlisten: "127.0.0.1:{self.port}"\n{mqtt}\n}}\n{settings}\n'
        )
        with log.open("wb") as file:
            self._process = subprocess.Popen([nats_server(), "-c", config], stderr=file)
        wait_for(lambda: "Server is ready" in log.read_text() or self._process.poll() is not None, what="NATS")
        assert self._process.poll() is None, log.read_text()

    def kill(self):
        self._process.kill()
        self._process.wait()

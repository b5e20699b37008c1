"""A NATS server with settings of a test's choice, as `Mosquitto` of tests.support is one."""

import subprocess

from gridflock.broker.mqtt.embedded import nats_server
from tests.support import free_port, wait_for


class Nats:
    """With `websocket`, the settings of that listener, `port` is the WebSocket's."""

    def __init__(self, folder, settings="", mqtt="", websocket=None):
        self.port = free_port()
        self._config, self._log = folder / f"nats-{self.port}.conf", folder / f"nats-{self.port}.log"
        if websocket is not None:
            settings += f'\nwebsocket {{\nlisten: "127.0.0.1:{self.port}"\n{websocket}\n}}'
        self._config.write_text(
            f'server_name: test\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{folder}/{self.port}" }}\n'
            f'mqtt {{\nlisten: "127.0.0.1:{self.port if websocket is None else -1}"\n{mqtt}\n}}\n{settings}\n'
        )
        self.start()

    def start(self):
        log = self._log
        with log.open("wb") as file:
            self._process = subprocess.Popen([nats_server(), "-c", self._config], stderr=file)
        wait_for(lambda: "Server is ready" in log.read_text() or self._process.poll() is not None, what="NATS")
        assert self._process.poll() is None, log.read_text()

    def kill(self):
        self._process.kill()
        self._process.wait()

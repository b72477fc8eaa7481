"""A real Mosquitto on a free loopback port, and a client that records what it carries."""

import getpass
import socket
import subprocess
import threading
from contextlib import ExitStack

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.programs import PATIENCE_S, require, reserved_port, until


class Mosquitto:
    def __init__(self, folder, login=None):
        self._program = require("mosquitto", "mosquitto")
        self._held = ExitStack()
        self.port, self.login = self._held.enter_context(reserved_port()), login
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        if login:
            passwords = folder / "passwords"
            subprocess.run(
                [require("mosquitto_passwd", "mosquitto"), "-c", "-b", passwords, *login], check=True
            )
            lines.append(f"password_file {passwords}")
        else:
            lines.append("allow_anonymous true")
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")
        self._clients = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        with self._held:
            self.stop()

    def start(self):
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        until(self._listens, "Mosquitto")

    def stop(self):
        """It keeps nothing on disk, so retained messages go with it."""
        while self._clients:
            self._clients.pop().close()
        self._process.kill()
        self._process.wait()

    def client(self, topic="slatnet/#"):
        self._clients.append(Peer(self, topic))
        return self._clients[-1]

    def _listens(self):
        assert self._process.poll() is None, "Mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Peer:
    def __init__(self, broker, topic):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if broker.login:
            client.username_pw_set(*broker.login)
        client.on_message = lambda _, __, m: self.messages.append(
            (m.topic, m.payload.decode(errors="replace"))
        )
        client.on_connect = lambda *_: client.subscribe(topic)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, retain=retain).wait_for_publish(PATIENCE_S)

    def on(self, topic):
        return [payload for name, payload in list(self.messages) if name == topic]

    def wait(self, topic, payload):
        until(lambda: self.on(topic)[-1:] == [payload], f"{payload!r} on {topic}")

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

"""Real servers on free loopback ports. Each is a context manager that can be killed and started again."""

import json
import os
import pwd
import shutil
import socket
import ssl
import subprocess
import time
from base64 import b64encode
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

from tests.support import free_port

START_DEADLINE_S = 60


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if path is None:
        raise RuntimeError(f"{name} is not installed. The README says how to set up the test servers.")
    return path


def make_certificate(folder, name="server"):
    """A self-signed certificate for 127.0.0.1, as (certificate, key)."""
    certificate, key = Path(folder, f"{name}.crt"), Path(folder, f"{name}.key")
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [program("openssl"), *options.split(), *names, "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Server:
    host = "127.0.0.1"

    def __init__(self, folder, tls=False, login=None):
        """`login` is (username, password). With `tls`, clients must trust `ca_file`."""
        self.folder = Path(folder, type(self).__name__.lower())
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port, self.login, self.process = free_port(), login, None
        self.ca_file, self.key_file = make_certificate(self.folder) if tls else (None, None)

    def command(self):
        raise NotImplementedError

    def ready(self):
        socket.create_connection((self.host, self.port), timeout=5).close()

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(self.command(), stdout=output, stderr=output, cwd=self.folder)
        deadline = time.monotonic() + START_DEADLINE_S
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                self.ready()
            except OSError:
                time.sleep(0.02)
            else:
                return self
        self.kill()
        raise RuntimeError(f"{type(self).__name__} did not start:\n{log.read_text()[-2000:]}")

    def kill(self):
        """SIGKILL. `start` brings it back on the same port, with the same files."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class HttpServer(Server):
    @property
    def url(self):
        return f"{'https' if self.ca_file else 'http'}://{self.host}:{self.port}"

    def request(self, path, body=None, **parameters):
        handlers = [ProxyHandler({})]
        if self.ca_file:
            handlers.append(HTTPSHandler(context=ssl.create_default_context(cafile=self.ca_file)))
        request = Request(f"{self.url}{path}?{urlencode(parameters, doseq=True)}", data=body)
        if self.login:
            request.add_header("Authorization", f"Basic {b64encode(':'.join(self.login).encode()).decode()}")
        with build_opener(*handlers).open(request, timeout=120) as reply:
            return reply.read()


class InfluxDB(HttpServer):
    def __init__(self, folder, tls=False, login=None, max_body_bytes=25_000_000):
        super().__init__(folder, tls, login)
        self.max_body_bytes = max_body_bytes

    def command(self):
        tls = f'https-certificate = "{self.ca_file}"\nhttps-private-key = "{self.key_file}"'
        (self.folder / "influxdb.conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "{self.host}:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{self.host}:{self.port}"
            log-enabled = false
            max-body-size = {self.max_body_bytes}
            auth-enabled = {json.dumps(bool(self.login))}
            https-enabled = {json.dumps(bool(self.ca_file))}
            {tls if self.ca_file else ""}
        """)
        return [program("influxd"), "run", "-config", "influxdb.conf"]

    def ready(self):
        self.request("/ping")
        if self.login:
            self.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self.login))

    def query(self, text, database="mebrat"):
        """Every row of every series as a dict with its tags, and `time` in ms. No database gives no rows."""
        try:
            reply = self.request("/query", urlencode({"q": text}).encode(), db=database, epoch="ms")
        except HTTPError as error:
            raise RuntimeError(f"{text}: {error.read().decode()}") from None
        rows = []
        for result in json.loads(reply)["results"]:
            if "error" in result and not result["error"].startswith("database not found"):
                raise RuntimeError(f"{text}: {result['error']}")
            for series in result.get("series", []):
                for values in series.get("values", []):
                    rows.append(series.get("tags", {}) | dict(zip(series["columns"], values, strict=True)))
        return rows

    def write(self, lines, database="mebrat"):
        self.request("/write", lines.encode(), db=database, precision="ms")


class VictoriaMetrics(HttpServer):
    """Takes InfluxDB 2's write path, which Debian's InfluxDB does not."""

    def command(self):
        command = [program("victoria-metrics"), f"-httpListenAddr={self.host}:{self.port}"]
        command += [
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=64MB",
        ]
        if self.ca_file:
            command += ["-tls", f"-tlsCertFile={self.ca_file}", f"-tlsKeyFile={self.key_file}"]
        if self.login:
            command += [f"-httpAuth.username={self.login[0]}", f"-httpAuth.password={self.login[1]}"]
        return command

    def ready(self):
        self.request("/health")

    def export(self, metric):
        """The series named <measurement>_<field>, each with `metric`, `timestamps` and `values`."""
        self.request("/internal/force_flush")
        return [
            json.loads(line) for line in self.request("/api/v1/export", **{"match[]": metric}).splitlines()
        ]


class Mosquitto(Server):
    def __init__(self, folder, tls=False, login=None, access_rules=None):
        super().__init__(folder, tls, login)
        self.access_rules = access_rules

    def command(self):
        # Started by root, it would otherwise change to a user who cannot read this folder.
        lines = [f"user {pwd.getpwuid(os.getuid()).pw_name}", f"listener {self.port} {self.host}"]
        lines.append(f"allow_anonymous {json.dumps(not self.login)}")
        if self.login:
            passwords = self.folder / "passwords"
            subprocess.run([program("mosquitto_passwd"), "-b", "-c", passwords, *self.login], check=True)
            lines.append(f"password_file {passwords}")
        if self.access_rules:
            (self.folder / "rules").write_text(f"{self.access_rules}\n")
            lines.append(f"acl_file {self.folder / 'rules'}")
        if self.ca_file:
            lines += [f"cafile {self.ca_file}", f"certfile {self.ca_file}", f"keyfile {self.key_file}"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        return [program("mosquitto"), "-c", "mosquitto.conf"]

"""Give an InfluxDB 1.x its database and users: influx_users.py URL SECRETS_FOLDER. Safe to repeat."""

import json
import sys
import time
from base64 import b64encode
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

RETENTION = "180d"
START_ATTEMPTS = 120


def query(url: str, admin_password: str, text: str) -> list[str]:
    """The first column of the answer."""
    request = Request(f"{url}/query", data=urlencode({"q": text}).encode())
    request.add_header("Authorization", f"Basic {b64encode(f'admin:{admin_password}'.encode()).decode()}")
    with build_opener(ProxyHandler({})).open(request, timeout=60) as reply:
        (result,) = json.load(reply)["results"]
    if "error" in result:
        sys.exit(f"InfluxDB refused: {result['error']}")
    return [row[0] for series in result.get("series", []) for row in series.get("values", [])]


def quoted(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def create_admin(url: str, password: str) -> None:
    for _ in range(START_ATTEMPTS):
        try:
            query(url, password, f"CREATE USER admin WITH PASSWORD {quoted(password)} WITH ALL PRIVILEGES")
            return
        except HTTPError as error:
            sys.exit(
                f"InfluxDB answered {error.code}, so it has an administrator already. "
                'Put the password of its user "admin" in the secret influx-admin.'
            )
        except OSError:
            time.sleep(0.5)
    sys.exit(f"InfluxDB does not answer at {url}. See: journalctl -u influxdb")


def main(url: str, secrets: str) -> None:
    passwords = {
        name: Path(secrets, f"influx-{name}").read_text().strip() for name in ("admin", "mebrat", "grafana")
    }
    admin = passwords["admin"]
    create_admin(url, admin)
    if "mebrat" not in query(url, admin, "SHOW DATABASES"):
        query(url, admin, f"CREATE DATABASE mebrat WITH DURATION {RETENTION}")
    users = query(url, admin, "SHOW USERS")
    for name, right in (("mebrat", "WRITE"), ("grafana", "READ")):
        verb = f"SET PASSWORD FOR {name} =" if name in users else f"CREATE USER {name} WITH PASSWORD"
        query(url, admin, f"{verb} {quoted(passwords[name])}")
        query(url, admin, f"GRANT {right} ON mebrat TO {name}")


if __name__ == "__main__":
    main(*sys.argv[1:])

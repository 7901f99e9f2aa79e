#!/bin/bash
# The steps of clean_root.sh that need real systemd. It runs inside its container or virtual machine, and nowhere else.
set -Eeuo pipefail
[[ -d /root/built ]] || { echo "Run tests/deploy/clean_root.sh instead." >&2; exit 2; }
if [[ $STAGE == adapter ]]; then exec >/dev/ttyS0 2>&1; else exec >/root/guest.log 2>&1; fi
trap 'echo "FAIL at line $LINENO: $BASH_COMMAND"; journalctl -u mebrat -n 60 --no-pager' ERR

pid() { systemctl show --property MainPID --value mebrat; }
logged() { [[ $(journalctl -u mebrat --no-pager) == *"$1"* ]]; }
restarted_since() { [[ $(pid) != "$1" ]] && systemctl --quiet is-active mebrat; }
running() { [[ -d /root/built/$1/$(basename "$(readlink /opt/mebrat/current)") ]] && systemctl --quiet is-active mebrat; }
soon() {
    for _ in {1..100}; do "$@" && return; sleep 3; done
    return 1
}
install_release() {
    cp -aln "/root/built/$1"/* /opt/mebrat/releases/
    "/root/$1/deploy/install.sh" --settle 10 "${@:2}"
}
frequency_is_on_the_page() {
    python3 -c 'import urllib.request as r; print(r.urlopen("http://127.0.0.1:8080/api/status").read())' 2>/dev/null |
        grep -q -E '"frequency_hz": ?(49|50)\.[0-9][0-9]'
}
frequency_is_in_influxdb() {
    python3 - <<'END'
import sys, urllib.parse, urllib.request
password = open("/etc/mebrat/secrets/influx-grafana").read().strip()
query = {"db": "mebrat", "u": "grafana", "p": password, "q": "SELECT count(frequency_hz) FROM site WHERE frequency_hz > 45"}
sys.exit(b"values" not in urllib.request.urlopen("http://127.0.0.1:8086/query?" + urllib.parse.urlencode(query)).read())
END
}

cat >/root/site.toml <<'END'
version = 1
site = { id = "guest" }
buses.powerhouse = { kind = "rtu", port = "/dev/mebrat/powerhouse", baud = 38400 }
devices.meter = { profile = "eastron-sdm630", bus = "powerhouse", timeout_s = 2 }
END

if [[ $STAGE == adapter ]]; then
    soon test -e /dev/ttyUSB0
    /root/first/deploy/name-port.sh --by-socket powerhouse /dev/ttyUSB0
    test -c /dev/mebrat/powerhouse
    echo "PASS udev names the adapter"
    cp /root/site.toml /etc/mebrat/
    soon systemctl start mebrat
    soon frequency_is_on_the_page
    echo "PASS adapter: the hardened service reads its meter through it"
    exit
fi

# The service has a /tmp of its own, so it is led to the simulator's ptys by other names.
systemd-run --quiet --uid mebrat mebrat sim menko-toli
mkdir /dev/mebrat
for bus in powerhouse rs485; do
    soon test -e /tmp/mebrat-sim/menko-toli/$bus
    ln -s "$(readlink /tmp/mebrat-sim/menko-toli/$bus)" /dev/mebrat/$bus
done
cat >>/root/site.toml <<'END'
[telemetry.influx]
url = "http://127.0.0.1:8086"
username = "mebrat"
password = { file = "secrets/influx-mebrat" }
[telemetry.mqtt]
host = "127.0.0.1"
username = "mebrat"
password = { file = "secrets/mqtt-mebrat" }
END
install_release first --site /root/site.toml --with-influxdb --with-mosquitto
soon frequency_is_in_influxdb
soon grep -q "u'mebrat'" /var/log/mosquitto/mosquitto.log
mebrat status
echo "PASS the hardened service reads its meter and logs in to both servers"
[[ -z $(awk '$4 == "0A" && $2 !~ /^0100007F/' /proc/net/tcp /proc/net/tcp6) ]]
for secret in /etc/mebrat/secrets/* /var/lib/mebrat/token; do
    [[ $(journalctl --no-pager) != *"$(<"$secret")"* ]]
done
echo "PASS everything listens on loopback, and no secret is in the journal"

first_pid=$(pid)
install_release first --site /root/site.toml --with-influxdb --with-mosquitto
[[ $(pid) == "$first_pid" ]]
echo "PASS a second run changes nothing"

refusal=$(runuser -u mebrat -- mebrat run /etc/mebrat/site.toml 2>&1 || true)
[[ $refusal == *"another controller (process $first_pid)"* ]]
echo "PASS a second controller refuses to start"

echo 'mistake = [' >>/etc/mebrat/site.toml
systemctl reload mebrat
soon logged "the running one is kept"
[[ $(pid) == "$first_pid" ]]
echo "PASS a reload with a bad file keeps the running site"

kill -STOP "$first_pid"
soon restarted_since "$first_pid"
logged "Watchdog timeout"
soon logged "The last good site file is running"
cp /root/site.toml /etc/mebrat/site.toml
echo "PASS the watchdog restarts a frozen controller, on the last good site file"

token=$(</var/lib/mebrat/token)
install_release second
running second
if install_release broken; then false; fi
running second
echo "PASS an upgrade that does not come up is rolled back"
/root/second/deploy/install.sh --settle 10 --rollback
running first
[[ $(</var/lib/mebrat/token) == "$token" ]]
echo "PASS --rollback goes back, and the state is untouched"

sed 's|/tmp/mebrat-sim/menko-toli|/dev/mebrat|; /^strategy =/d; /^\[control\]/a strategy = "look-ahead"' \
    /opt/mebrat/current/lib/python3*/site-packages/simulators/sites/menko-toli.toml >/etc/mebrat/site.toml
systemctl reload mebrat
soon logged "Following the plan"
mebrat status
echo "PASS life: reloaded with a whole village, the hardened service controls it and runs the solver"

# shellcheck shell=bash disable=SC2154
# The optional servers on the site's own machine. Sourced by install.sh, whose helpers it uses.

wants() { [[ " ${servers[*]} " == *" $1 "* ]]; }

make_secret() {
    local file=$etc/secrets/$1
    # The service may read its own passwords, and not those of an administrator or of Grafana.
    local mode=600
    [[ $1 == *-mebrat ]] && mode=640
    [[ -s $file ]] && return
    "$python" -c 'import secrets; print(secrets.token_urlsafe(24))' >"$scratch/secret"
    put "$scratch/secret" "$file" $mode
}

restart_if() {
    local changed=$1 unit=$2
    systemd_is_running || return 0
    systemctl daemon-reload
    systemctl --quiet enable "$unit"
    if [[ -n $changed ]]; then systemctl restart "$unit"; else systemctl start "$unit"; fi
}

suggest() {
    local table=$1
    shift
    grep -qs "^\[$table\]" "${new_site:-$site_file}" && return
    say "To use it, add this to the site file:"
    printf '    %s\n' "[$table]" "$@"
}

set_up_influxdb() {
    local changed='' name
    # In place before the package starts the server, which would otherwise be open to the network.
    put "$source_dir/deploy/influxdb.conf" "$root/etc/systemd/system/influxdb.service.d/mebrat.conf" && changed=yes
    need_packages influxdb
    restart_if "$changed" influxdb.service
    for name in admin mebrat grafana; do make_secret "influx-$name"; done
    "$python" "$source_dir/deploy/influx_users.py" http://127.0.0.1:8086 "$etc/secrets" || fail "InfluxDB is not set up."
    say "InfluxDB is running on 127.0.0.1:8086."
    suggest telemetry.influx 'url = "http://127.0.0.1:8086"' 'username = "mebrat"' \
        'password = { file = "secrets/influx-mebrat" }'
}

set_up_mosquitto() {
    local changed='' passwords=$root/etc/mosquitto/mebrat.passwords
    need_packages mosquitto
    make_secret mqtt-mebrat
    if [[ ! -s $passwords ]]; then
        # Hashed in place, as a password among the arguments would show in the process list.
        (umask 077 && printf 'mebrat:%s\n' "$(<"$etc/secrets/mqtt-mebrat")" >"$passwords.new")
        mosquitto_passwd -U "$passwords.new"
        chown mosquitto: "$passwords.new"
        mv "$passwords.new" "$passwords"
        changed=yes
    fi
    put "$source_dir/deploy/mosquitto.conf" "$root/etc/mosquitto/conf.d/mebrat.conf" && changed=yes
    restart_if "$changed" mosquitto.service
    say "Mosquitto is set up on 127.0.0.1:1883."
    suggest telemetry.mqtt 'host = "127.0.0.1"' 'username = "mebrat"' 'password = { file = "secrets/mqtt-mebrat" }'
}

set_up_grafana() {
    local changed='' from=$source_dir/dashboards to=$root/etc/grafana file
    for file in "$from"/provisioning/*/*; do put "$file" "$to/${file#"$from"/}" && changed=yes; done
    for file in "$from"/json/*; do put "$file" "$to/dashboards/mebrat/${file##*/}" || true; done
    make_secret grafana-admin
    # Grafana takes the administrator's password at its first start only, and otherwise has "admin".
    printf '%s\n' MEBRAT_INFLUX_URL=http://127.0.0.1:8086 "MEBRAT_INFLUX_PASSWORD=$(<"$etc/secrets/influx-grafana")" \
        "GF_SECURITY_ADMIN_PASSWORD=$(<"$etc/secrets/grafana-admin")" >"$scratch/grafana.env"
    put "$scratch/grafana.env" "$etc/secrets/grafana.env" 600 && changed=yes
    put "$source_dir/deploy/grafana.conf" "$root/etc/systemd/system/grafana-server.service.d/mebrat.conf" && changed=yes
    restart_if "$changed" grafana-server.service
    say "Grafana has the dashboards. Unless it has run before, the password of admin is in $etc/secrets/grafana-admin."
}

set_up_sms() {
    local changed='' settings=$root/etc/gammu-smsdrc
    need_packages gammu-smsd
    # Only the port, so that a PIN or another setting made by hand stays.
    MODEM=$modem awk '/^[[:space:]]*(port|device)[[:space:]]*=/ { $0 = "port = " ENVIRON["MODEM"] } 1' \
        "$settings" >"$scratch/gammu-smsdrc"
    put "$scratch/gammu-smsdrc" "$settings" "$(stat -c %a "$settings")" && changed=yes
    if [[ " $(id -nG mebrat 2>/dev/null) " != *" gammu "* ]]; then
        usermod --append --groups gammu mebrat
        must_restart=yes
    fi
    put "$source_dir/deploy/gammu.conf" "$root/etc/systemd/system/gammu-smsd.service.d/mebrat.conf" && changed=yes
    restart_if "$changed" gammu-smsd.service
    say "gammu-smsd is set up for the modem at $modem."
    grep -qs '^\[operator.messages' "${new_site:-$site_file}" ||
        suggest operator.messages.recipients.NAME 'sms = "+251911234567"'
}

check_servers() {
    wants influxdb && ! systemd_is_running &&
        fail "InfluxDB can only be set up while systemd is running. Run this again after the next boot."
    wants grafana && [[ ! -f $root/etc/grafana/grafana.ini ]] &&
        fail "Grafana is not installed, and Debian has no package of it. Install its .deb from grafana.com first."
    return 0
}

set_up_servers() {
    local server
    for server in influxdb mosquitto grafana sms; do
        if wants $server; then "set_up_$server"; fi
    done
}

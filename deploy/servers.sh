# shellcheck shell=bash disable=SC2154
# The optional servers on the site's own machine. Sourced by install.sh, whose helpers it uses.

make_secret() {
    local file=$etc/secrets/$1
    [[ -s $file ]] || (umask 027 && "$python" -c 'import secrets; print(secrets.token_urlsafe(24))' >"$file")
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
    systemd_is_running || fail "--with-influxdb needs systemd to be running. Run this again after the next boot."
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

set_up_servers() {
    local server
    for server in influxdb mosquitto grafana; do
        if [[ " ${servers[*]} " == *" $server "* ]]; then "set_up_$server"; fi
    done
}

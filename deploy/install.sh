#!/bin/bash
# Installs or upgrades Mebrat on 64-bit Raspberry Pi OS or Debian, from a checkout or an unpacked bundle.
set -euo pipefail
umask 022

usage() {
    cat <<'TEXT'
Usage: sudo deploy/install.sh [OPTION]...

  --site FILE        install this site file; the one it replaces is kept as site.toml.previous
  --with-influxdb    also run InfluxDB on this machine, on loopback, with passwords
  --with-mosquitto   also run Mosquitto on this machine, on loopback, with a password
  --with-grafana     provision an installed Grafana with the dashboards (implies --with-influxdb)
  --with-sms DEVICE  send SMS through the modem at DEVICE, with gammu-smsd
  --nightly-backup   back up every night to the USB stick with the label MEBRAT
  --restore FILE     bring a new card to the state in this backup
  --rollback         go back to the release that ran before this one
  --settle SECONDS   how long a new release must stay up to be kept (default 45)

It is safe to run again, and never changes the records in /var/lib/mebrat.
TEXT
}

# MEBRAT_ROOT moves every path under another folder, for tests.
root=${MEBRAT_ROOT:-}
source_dir=$(dirname "$(dirname "$(readlink -f "$0")")")
opt=$root/opt/mebrat
etc=$root/etc/mebrat
site_file=$etc/site.toml
state=$root/var/lib/mebrat
unpacked=$state.restoring
python=${MEBRAT_PYTHON:-/usr/bin/python3}
new_site='' rollback='' settle_s=45 servers=() modem='' backup_file='' nightly='' must_restart=''

say() { printf '%s\n' "$*" || true; }
fail() { printf 'install.sh: %s\n' "$1" >&2; exit "${2:-1}"; }
offline() { [[ -d $source_dir/wheels ]]; }
systemd_is_running() { [[ -d $root/run/systemd/system ]]; }
release_of() { if [[ -L $opt/$1 ]]; then basename "$(readlink "$opt/$1")"; fi; }

# shellcheck source=deploy/servers.sh
source "$source_dir/deploy/servers.sh"
# shellcheck source=deploy/pi.sh
source "$source_dir/deploy/pi.sh"
# shellcheck source=deploy/backups.sh
source "$source_dir/deploy/backups.sh"

read_options() {
    while (($#)); do
        case $1 in
            --site | --settle | --with-sms | --restore) (($# > 1)) || fail "$1 needs a value. See --help." 2 ;;&
            --site) new_site=$2; shift ;;
            --settle) settle_s=$2; shift ;;
            --with-influxdb) servers+=(influxdb) ;;
            --with-mosquitto) servers+=(mosquitto) ;;
            --with-grafana) servers+=(influxdb grafana) ;;
            --with-sms) servers+=(sms); modem=$2; shift ;;
            --nightly-backup) nightly=yes ;;
            --restore) backup_file=$2; shift ;;
            --rollback) rollback=yes ;;
            -h | --help) usage; exit ;;
            *) fail "$1 is not an option. See --help." 2 ;;
        esac
        shift
    done
    [[ $settle_s =~ ^(0|[1-9][0-9]{0,3})$ ]] || fail "--settle takes whole seconds, such as 45." 2
    [[ -z $new_site || -f $new_site ]] || fail "$new_site is not a file. Give --site a site file." 2
    [[ -z $rollback || ${#servers[@]} == 0 ]] || fail "--rollback sets up no servers. Run it on its own." 2
    [[ -z $rollback || -z $backup_file ]] || fail "--rollback cannot go with --restore. Run it on its own." 2
    [[ -z $backup_file || -f $backup_file ]] || fail "$backup_file is not a file. Give --restore a backup." 2
    ! wants sms || [[ $modem =~ ^/dev/[[:graph:]]+$ ]] || fail "--with-sms takes the modem's port, under /dev." 2
}

check_machine() {
    [[ -n $root || $EUID == 0 ]] || fail "this needs root. Run it with sudo."
    [[ $(getconf LONG_BIT) == 64 ]] ||
        fail "this system is 32-bit, for which numpy and HiGHS have no wheels. Use 64-bit Raspberry Pi OS."
    mkdir -p "$opt/releases"
    exec 9<"$opt"
    flock --nonblock 9 || fail "another installer is at work. Wait until it has finished."
}

need_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing ${missing[*]}"
    apt-get update -qq 9<&- || true
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null 9<&- ||
        fail "cannot install ${missing[*]}. Connect to the internet, or install them from their .deb files."
}

# Replaces a file in one step, so that a power cut leaves it old or new. Fails if nothing had to change.
put() {
    local from=$1 to=$2 mode=${3:-644}
    cmp -s "$from" "$to" && return 1
    { install -D -m "$mode" "$from" "$to.new" && sync "$to.new" && mv "$to.new" "$to"; } ||
        fail "cannot write $to. Is the card full?"
}

point() {
    ln -sfn "releases/$2" "$opt/$1.new"
    mv -T "$opt/$1.new" "$opt/$1"
    sync "$opt"
}

prepare_system() {
    getent passwd mebrat >/dev/null ||
        useradd --system --user-group --home-dir /var/lib/mebrat --no-create-home --shell /usr/sbin/nologin mebrat
    usermod --append --groups dialout mebrat
    mkdir -p "$etc" "$root/usr/local/bin" "$root/var/lib"
    if [[ ! -d $etc/secrets ]]; then
        # Set-group-id, so that the service can read whatever is put here later.
        mkdir -m 2750 "$etc/secrets"
        chown root:mebrat "$etc/secrets"
    fi
    if [[ ! -d $state ]]; then
        mkdir -m 750 "$state"
        chown mebrat:mebrat "$state"
    fi
    if put "$source_dir/deploy/journald.conf" "$root/etc/systemd/journald.conf.d/mebrat.conf" && systemd_is_running; then
        systemctl restart systemd-journald
    fi
    put "$source_dir/deploy/voltronic.rules" "$root/etc/udev/rules.d/70-mebrat.rules" || true
}

# Sets pip, pip_options and wheel.
find_wheels() {
    if offline; then
        (cd "$source_dir" && sha256sum --quiet --check SHA256SUMS) ||
            fail "the bundle is damaged. Copy and unpack it again."
        [[ -x $python ]] || need_packages python3
        pip=$(echo "$source_dir"/wheels/pip-*.whl)/pip
        pip_options=(--isolated --no-index --find-links "$source_dir/wheels")
        wheel=$(echo "$source_dir"/wheels/mebrat-*.whl)
    else
        need_packages python3 python3-venv ca-certificates
        pip=$("$python" -c 'import pathlib; print(max(pathlib.Path("/usr/share/python-wheels").glob("pip-*.whl")))')/pip
        pip_options=()
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Mebrat needs Python 3.11 or newer, which Debian 12 (Bookworm) and later have."
    if ! offline; then
        "$python" -m venv "$scratch/build"
        "$scratch/build/bin/pip" wheel --quiet --no-cache-dir --no-deps --wheel-dir "$scratch" "$source_dir" ||
            fail "cannot build Mebrat. With no internet, install from a bundle: see docs/deploy.md."
        wheel=$(echo "$scratch"/mebrat-*.whl)
    fi
}

# Sets release. Its name follows from its contents, so installing the same thing twice builds nothing.
build_release() {
    local requirements=$source_dir/requirements/runtime.txt digest
    digest=$({ cat "$wheel" "$requirements" "$source_dir/deploy/mebrat.service"; "$python" --version; } | sha256sum)
    release=$(basename "$wheel" | cut -d- -f2)-${digest:0:8}
    local folder=$opt/releases/$release
    [[ -f $folder/complete ]] && return
    say "Building release $release"
    rm -rf "$folder"
    # Without its own pip, a virtual environment needs nothing beyond the python3 package.
    "$python" -m venv --without-pip "$folder"
    local install=("$folder/bin/python" "$pip" install --quiet --no-cache-dir --disable-pip-version-check --no-deps)
    if ! "${install[@]}" "${pip_options[@]}" --require-hashes --only-binary :all: -r "$requirements" ||
        ! "${install[@]}" --isolated --no-index "$wheel"; then
        rm -rf "$folder"
        fail "cannot install for $("$python" --version) on $(uname -m), as told above. Nothing was changed."
    fi
    cp "$source_dir/deploy/mebrat.service" "$folder/"
    sync --file-system "$folder"
    touch "$folder/complete"
}

# Nothing that runs is touched until the new release has accepted the site file.
try_release() {
    local program=$opt/releases/$release/bin/mebrat
    "$program" --version >/dev/null || fail "release $release does not start. Nothing was changed."
    if [[ -n $new_site ]]; then
        # Beside the real one, where its relative paths lead to the same files.
        install -m 644 "$new_site" "$candidate"
        "$program" run --dry-run "$candidate" ||
            fail "$new_site was refused. Files that it names belong in $etc. Nothing was changed." 2
    elif [[ -f $site_file ]]; then
        "$program" run --dry-run "$site_file" || fail "release $release refuses $site_file. Nothing was changed."
    fi
}

activate() {
    point current "$1"
    ln -sfn "$opt/current/bin/mebrat" "$root/usr/local/bin/mebrat"
    put "$opt/releases/$1/mebrat.service" "$root/etc/systemd/system/mebrat.service" || true
    if systemd_is_running; then systemctl daemon-reload; fi
    if command -v systemctl >/dev/null; then systemctl --quiet enable mebrat.service; fi
}

main_pid() { systemctl show --property MainPID --value mebrat.service; }

# The restart returns at the first good cycle. The same process must then outlast the watchdog's period.
comes_up() {
    local pid second
    systemctl restart mebrat.service || return 1
    pid=$(main_pid)
    say "Mebrat has started; watching it for $settle_s s"
    for ((second = 0; second < settle_s; second++)); do
        sleep 1
        [[ $(main_pid) == "$pid" ]] || return 1
    done
    [[ $pid != 0 ]] && systemctl --quiet is-active mebrat.service
}

go_back() {
    local old=$1 site_replaced=$2
    journalctl --unit mebrat.service --lines 20 --no-pager >&2 || true
    if [[ -z $old || ($old == "$release" && -z $site_replaced) ]]; then
        fail "Mebrat did not come up, and there is nothing to go back to. The lines above say why."
    fi
    if [[ -n $site_replaced ]]; then put "$site_file.previous" "$site_file" || true; fi
    activate "$old"
    systemctl restart mebrat.service || fail "neither $release nor $old comes up. See: journalctl -u mebrat"
    fail "the change did not come up, and was rolled back: release $old is running again."
}

switch_to_release() {
    local old changed=$must_restart site_replaced=''
    old=$(release_of current)
    [[ $old == "$release" ]] || changed=yes
    if [[ -n $new_site ]] && ! cmp -s "$candidate" "$site_file"; then
        if [[ -f $site_file ]]; then
            put "$site_file" "$site_file.previous" || true
            site_replaced=yes
        fi
        put "$candidate" "$site_file"
        changed=yes
    fi
    activate "$release"
    if [[ ! -f $site_file ]]; then
        say "Mebrat $release is installed. Write a site file (mebrat scan, mebrat init), then run this with --site."
    elif ! systemd_is_running; then
        say "Mebrat $release is installed. systemd is not running here, so it starts at the next boot."
    elif [[ -z $changed ]] && systemctl --quiet is-active mebrat.service; then
        say "Mebrat $release is already running."
    else
        comes_up || go_back "$old" "$site_replaced"
        say "Mebrat $release is running. See it with: sudo mebrat status"
    fi
    if [[ -n $old && $old != "$release" ]]; then point previous "$old"; fi
}

remove_unused_releases() {
    local folder
    for folder in "$opt"/releases/*; do
        case ${folder##*/} in
            "$(release_of current)" | "$(release_of previous)") ;;
            *) rm -rf "$folder" ;;
        esac
    done
}

tidy() {
    rm -rf "$scratch" "$candidate" "$unpacked"
    remove_unused_releases
}

main() {
    read_options "$@"
    check_machine
    check_servers
    check_restore
    # A dropped SSH session must not stop it between the switch and the rollback.
    trap '' HUP PIPE
    scratch=$(mktemp -d)
    candidate=$etc/new-site.toml
    trap tidy EXIT
    if [[ -n $rollback ]]; then
        release=$(release_of previous)
        [[ -n $release ]] || fail "there is no earlier release to go back to."
    else
        find_wheels
        prepare_system
        build_release
        if [[ -n $backup_file ]]; then restore_backup; fi
        set_up_servers
    fi
    try_release
    if [[ -n $backup_file ]]; then put_state_in_place; fi
    switch_to_release
    if [[ -n $nightly ]]; then set_up_nightly_backup; fi
    prepare_pi
    say "This machine's clock reads $(date '+%F %R %Z'). If that is wrong: sudo date -s 'YYYY-MM-DD HH:MM'"
}

main "$@"

# shellcheck shell=bash disable=SC2154,SC2034
# A new card from a backup, and the nightly backup. Sourced by install.sh, whose helpers it uses.

check_restore() {
    [[ -z $backup_file || -z $(ls -A "$state" 2>/dev/null) ]] ||
        fail "$state already holds records, which --restore never replaces. Stop Mebrat, and move it away first."
}

# Everything but the site file, which then takes the same way as one given with --site.
restore_backup() {
    local program=$opt/releases/$release/bin/mebrat file name mode
    rm -rf "$unpacked"
    (umask 077 && mkdir "$unpacked")
    "$program" restore "$backup_file" --into "$unpacked" | grep -v '^To run it' ||
        fail "$backup_file was refused. Nothing was changed." 2
    [[ -n $new_site ]] || new_site=$unpacked/site.toml
    while IFS= read -r -d '' name; do
        file=$unpacked/$name mode=644
        if [[ $(stat -c %a "$file") == 600 ]]; then
            # The service may read the secrets that its site file names, and no others.
            if [[ $name != environment ]] && grep -qF -e "$name\"" -e "$name'" "$new_site"; then mode=640; else mode=600; fi
        fi
        put "$file" "$etc/$name" $mode || true
        if [[ $mode == 640 ]]; then chown root:mebrat "$etc/$name"; fi
    done < <(find "$unpacked" -path "$unpacked/state" -prune -o -type f ! -path "$unpacked/site.toml" -printf '%P\0')
}

# Only once the site file has been accepted, so that a refused restore can simply be run again.
put_state_in_place() {
    chown -R mebrat:mebrat "$unpacked/state"
    mv -T "$unpacked/state" "$state" || fail "cannot put the records in $state. It must be empty, and no mount point."
    sync "${state%/*}"
}

set_up_nightly_backup() {
    local file
    for file in "$source_dir"/deploy/nightly/*; do put "$file" "$root/etc/systemd/system/${file##*/}" || true; done
    if systemd_is_running; then systemctl daemon-reload; fi
    systemctl --quiet enable mebrat-backup.timer
    systemd_is_running || return 0
    systemctl start mebrat-backup.timer
    if [[ ! -f $site_file ]]; then
        say "Nightly backups begin once there is a site file."
    elif [[ ! -e $root/dev/disk/by-label/MEBRAT ]]; then
        say "Warning: no USB stick with the label MEBRAT is plugged in. There are no backups until one is."
    elif systemctl start mebrat-backup.service; then
        say "The first backup is on the USB stick. Another is made every night."
    else
        say "Warning: the first backup failed. See: journalctl -u mebrat-backup"
    fi
}

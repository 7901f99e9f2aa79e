# shellcheck shell=bash disable=SC2154
# What a Raspberry Pi needs beyond Debian's defaults. Sourced by install.sh, whose helpers it uses.

arm_watchdog() {
    put "$source_dir/deploy/watchdog.conf" "$root/etc/systemd/system.conf.d/mebrat.conf" || return 0
    if systemd_is_running; then systemctl daemon-reexec; fi
    if [[ -e $root/dev/watchdog ]]; then
        say "The hardware watchdog now restarts this machine if it hangs."
    else
        say "Warning: this machine shows no hardware watchdog, so nothing restarts it if it hangs."
    fi
}

# Raspberry Pi OS boots with the memory controller off, and the service's MemoryMax then does nothing.
enable_memory_limit() {
    local file=$1 line
    line=$(tr -d '\r' <"$file")
    [[ " $line " == *" cgroup_enable=memory "* ]] && return
    grep -qsw memory "$root/sys/fs/cgroup/cgroup.controllers" && return
    if [[ $line == *$'\n'* || $line != *root=* ]]; then
        say "Warning: Mebrat's memory is not limited. Add cgroup_enable=memory to the one line of $file."
        return
    fi
    # Not by put: the boot partition is FAT, which has no modes.
    { cp "$file" "$file.before-mebrat" && printf '%s cgroup_enable=memory\n' "$line" >"$file.new" &&
        sync "$file.before-mebrat" "$file.new" && mv "$file.new" "$file" && sync "${file%/*}"; } ||
        fail "cannot write $file. Is the boot partition full or read-only?"
    say "Added cgroup_enable=memory to $file. Mebrat's memory is limited from the next boot."
}

warn_of_console() {
    local console
    console=$(grep -o -m 1 -E 'console=(serial|ttyAMA|ttyS)[0-9]+' "$1" | head -n 1) || return 0
    say "Warning: $1 has $console. That console would talk on an RS-485 HAT's line."
    say "    If a device is wired to the Pi's own serial pins: sudo raspi-config nonint do_serial_cons 1, and reboot."
}

prepare_pi() {
    local file
    arm_watchdog
    for file in "$root/boot/firmware/cmdline.txt" "$root/boot/cmdline.txt"; do
        [[ -f $file ]] || continue
        enable_memory_limit "$file"
        warn_of_console "$file"
        [[ -e $root/sys/class/rtc/rtc0 ]] ||
            say "Warning: this Pi has no clock that runs while it is off. To fit one, see docs/deploy.md."
        break
    done
}

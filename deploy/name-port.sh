#!/bin/bash
# Gives a USB serial adapter a name that survives reboots and replugging: /dev/mebrat/NAME.
set -euo pipefail

fail() { printf 'name-port.sh: %s\n' "$1" >&2; exit "${2:-1}"; }

by_socket=''
if [[ ${1:-} == --by-socket ]]; then by_socket=yes; shift; fi
(($# == 2)) || fail "usage: sudo deploy/name-port.sh [--by-socket] NAME DEVICE, such as: rs485 /dev/ttyUSB0" 2
name=$1 device=$2
[[ $name =~ ^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$ ]] || fail "a name is up to 32 letters, digits, - and _." 2
properties=$(udevadm info --query property --name "$device") ||
    fail "$device was not found. Plug the adapter in, and look in /dev/serial/by-path." 2

# A device chooses its own serial number, so only plain characters may reach the rule.
property() { sed -n "s|^$1=\([A-Za-z0-9#+.:=@_/-]*\)\$|\1|p" <<<"$properties"; }

# Cheap adapters have no serial number, or all share one. Those can only be told apart by their socket.
serial=$(property ID_SERIAL_SHORT)
if [[ -z $by_socket && -n $(property ID_SERIAL) && $serial =~ [1-9A-Za-z] && ! $serial =~ ^(0*1|A50285BI)$ ]]; then
    match="ENV{ID_SERIAL}==\"$(property ID_SERIAL)\", ENV{ID_USB_INTERFACE_NUM}==\"$(property ID_USB_INTERFACE_NUM)\""
    meaning="this adapter, in any socket"
elif [[ -n $(property ID_PATH) ]]; then
    match="ENV{ID_PATH}==\"$(property ID_PATH)\""
    meaning="whichever adapter is in this socket"
else
    fail "$device is not a USB adapter. A built-in port keeps its name: use $device in the site file." 2
fi

rules=${MEBRAT_ROOT:-}/etc/udev/rules.d/70-mebrat-$name.rules
mkdir -p "$(dirname "$rules")"
# ModemManager is kept away, as its probes would disturb the line.
printf '%s\n' "# /dev/mebrat/$name is $meaning." \
    "SUBSYSTEM==\"tty\", $match, SYMLINK+=\"mebrat/$name\", GROUP=\"dialout\", MODE=\"0660\", ENV{ID_MM_DEVICE_IGNORE}=\"1\"" \
    >"$rules" || fail "cannot write $rules. Run this with sudo."
udevadm control --reload
udevadm trigger --settle --subsystem-match tty
echo "/dev/mebrat/$name is now $meaning. In the site file, write: port = \"/dev/mebrat/$name\""

#!/bin/bash
# Tries the installer in a clean Debian 12, as root: tests/deploy/clean_root.sh WORK_FOLDER [STAGE]...
#
#   online    from this checkout, twice, in a root that has not even Python
#   wheels    every dependency, the planner's too, has an aarch64 wheel for Debian 12's and 13's Python
#   offline   from a bundle, with no network, in a root that has python3 but neither pip nor venv
#   life      that root booted as a container, with real systemd: servers, reload, watchdog, upgrade, rollback
#   adapter   that root booted under QEMU, with udev and an emulated USB adapter
#
# The last two follow in_guest.sh, and have no network. It needs debootstrap, systemd-container,
# qemu-system-x86 and e2fsprogs, an x86-64 host with `mebrat` on its PATH, and 5 GB.
set -euo pipefail

project=$(readlink -f "$(dirname "$0")/../..")
work=$(readlink -m "${1:?give a folder to work in}")
shift
mkdir -p "$work" && cd "$work"

inside() {
    local root=$1 network=$2
    shift 2
    # shellcheck disable=SC2016,SC2086
    unshare --mount $network sh -c 'mount -t proc proc "$0/proc" && exec chroot "$0" env -i \
        PATH=/usr/local/bin:/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive LANG=C.UTF-8 \
        PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$@"' "$root" "$@"
}

copy_project() {
    rm -rf "$1" && mkdir -p "$1"
    git -C "$project" archive HEAD | tar -x -C "$1"
}

fresh_root() {
    [[ -d debian-clean ]] || debootstrap --variant=minbase bookworm debian-clean
    rm -rf "$1" && cp -a debian-clean "$1"
    printf '#!/bin/sh\nexit 101\n' >"$1/usr/sbin/policy-rc.d" && chmod +x "$1/usr/sbin/policy-rc.d"
}

stage_online() {
    fresh_root online
    # The authorities that this machine trusts, in case it reaches packages through a proxy.
    mkdir -p online/usr/local/share && cp -r /usr/local/share/ca-certificates online/usr/local/share/
    copy_project online/root/mebrat
    inside online '' /root/mebrat/deploy/install.sh --site /root/mebrat/simulators/sites/menko-toli.toml
    inside online '' /root/mebrat/deploy/install.sh >second.log
    if grep Building second.log; then exit 1; fi
    inside online '' runuser -u mebrat -- mebrat run --dry-run /etc/mebrat/site.toml
    inside online '' id -nG mebrat | grep -w dialout
    echo "PASS online"
}

stage_wheels() {
    copy_project source
    python3 source/deploy/bundle.py --planner aarch64.tar.gz
    echo "PASS wheels"
}

bootable_root() {
    fresh_root debian-vm
    local settings=debian-vm/etc/initramfs-tools
    mkdir -p $settings/conf.d && echo MODULES=list >$settings/conf.d/small
    printf '%s\n' virtio_pci virtio_blk ext4 >$settings/modules
    inside debian-vm '' sh -c 'apt-get update -qq &&
        apt-get install -qq --no-install-recommends -o Dpkg::Options::=--force-confold \
            systemd systemd-sysv udev dbus kmod linux-image-amd64 python3 &&
        apt-get install -qq --no-install-recommends --download-only influxdb mosquitto' >/dev/null
    rm debian-vm/usr/sbin/policy-rc.d
}

stage_offline() {
    [[ -d debian-vm ]] || bootable_root
    rm -rf offline && cp -a debian-vm offline
    mkdir offline/root/built
    local release
    for release in broken second first; do
        copy_project source
        echo "# The $release release." >>source/controller/__init__.py
        if [[ $release == broken ]]; then
            printf '\n\ndef initial_state(*arguments):\n    raise RuntimeError("broken")\n' >>source/controller/control/core.py
        fi
        python3 source/deploy/bundle.py --machine x86_64 --python 3.11 bundle.tar.gz
        mkdir offline/root/$release && tar -xf bundle.tar.gz -C offline/root/$release --strip-components 1
        inside offline --net /root/$release/deploy/install.sh
        # Kept for the guests, so that each release is built only once.
        mkdir offline/root/built/$release && cp -al "$(readlink -f offline/opt/mebrat/current)" offline/root/built/$release/
    done
    inside offline --net mebrat --version
    echo "PASS offline"
}

guest_options() {
    echo "systemd.run=/root/in_guest.sh systemd.setenv=STAGE=$1 systemd.wants=multi-user.target" \
        systemd.run_success_action=poweroff systemd.run_failure_action=poweroff
}

verdict() {
    grep -a -E 'PASS|FAIL' "$2"
    grep -a -q "PASS $1" "$2"
}

stage_life() {
    rm -rf container && cp -a offline container
    cp "$project/tests/deploy/in_guest.sh" container/root/
    # shellcheck disable=SC2046
    timeout 1800 systemd-nspawn --quiet --directory container --private-network --register no --keep-unit \
        --console passive --link-journal no --boot $(guest_options life)
    verdict life container/root/guest.log
}

stage_adapter() {
    cp "$project/tests/deploy/in_guest.sh" offline/root/
    rm -f disk.img simulated.toml && mkfs.ext4 -q -d offline disk.img 3G
    mebrat sim menko-toli --write-site simulated.toml --duration 3600 >sim.log &
    # shellcheck disable=SC2064
    trap "kill $!" EXIT
    until [[ -f simulated.toml ]]; do sleep 1; done
    local line
    line=$(python3 -c 'import tomllib; print(tomllib.load(open("simulated.toml", "rb"))["buses"]["powerhouse"]["port"])')
    # A login prompt on the console would hang up on the script that writes there.
    timeout 3600 qemu-system-x86_64 -m 1024 -cpu max -nic none -display none -no-reboot -serial file:console.log \
        -drive file=disk.img,format=raw,if=virtio -kernel offline/vmlinuz -initrd offline/initrd.img \
        -device qemu-xhci -chardev "serial,id=line,path=$line" -device usb-serial,chardev=line,always-plugged=on \
        -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 $(guest_options adapter)
            systemd.mask=serial-getty@ttyS0.service"
    verdict adapter console.log
}

(($#)) || set -- online wheels offline life adapter
for stage; do "stage_$stage"; done

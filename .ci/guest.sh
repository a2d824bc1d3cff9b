# shellcheck shell=bash
# Puts the guest together and starts it: systemd on Debian's arm64 kernel in QEMU, with a clock of its own.
# To be sourced, in the project's root. The caller names a temporary folder in $work, and the guest's root in $system.

# shellcheck source=packaging/cross.sh
source packaging/cross.sh

# The system, with the stand-ins for hardware.
make_system() {
    local modules release tool
    cp -a "$cross/system" "${system:?}"
    mkdir -p "$system"/{guest,srv} "${work:?}"/{module,initrd/{bin,dev,root}}

    cp tests/guest/{rawpps,simcard,simrtc,gpiomem}.c "$work/module"
    echo 'obj-m := rawpps.o simcard.o simrtc.o gpiomem.o' >"$work/module/Kbuild"
    make -s CONFIG_DEBUG_INFO_BTF_MODULES= -C "$cross/kernel/headers/" M="$work/module" ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu- modules
    modules=$(echo "$cross"/kernel/lib/modules/*)
    release=$(basename "$modules")
    install -Dm644 -t "$system/lib/modules/$release" "$work"/module/*.ko "$modules"/modules.{builtin*,order} \
        "$modules"/kernel/drivers/{pps/clients/pps-ldisc,block/loop,i2c/i2c-dev}.ko "$modules"/kernel/fs/{fat/{,v}fat,nls/nls_{cp437,ascii}}.ko \
        "$modules"/kernel/{drivers/{net/{virtio_net,net_failover},virtio/virtio_mmio},net/core/failover}.ko
    /sbin/depmod --basedir "$system" "$release"

    aarch64-linux-gnu-gcc -O2 -Wall -Wextra -Werror -o "$system/guest/sky" tests/guest/sky.c
    cp tests/guest/judge.sh "$system/guest"
    cp tests/guest/scenario.service "$system/etc/systemd/system"

    # The system is only unpacked, so this stands in for its packages' own set-up.
    cp "$system/usr/share/base-passwd/passwd.master" "$system/etc/passwd"
    cp "$system/usr/share/base-passwd/group.master" "$system/etc/group"
    echo 0123456789abcdef0123456789abcdef >"$system/etc/machine-id"
    echo 'u messagebus -' >"$system/usr/lib/sysusers.d/messagebus.conf"
    ln -s mawk "$system/bin/awk"
    for tool in tar pidof xargs adjtimex; do
        [[ -e $system/bin/$tool ]] || ln -s busybox "$system/bin/$tool"
    done
}

# make_server RELEASE: the system with apt, sshd and a true list of its packages. It has that release's repository in /srv/apt.
make_server() {
    local database=$system/var/lib/dpkg
    make_system
    tar -c -C "$cross/server" . | tar -x -C "$system" --keep-directory-symlink
    cat "$cross"/{system,server}.status >"$database/status"
    echo 1 >"$database/info/format"
    # Without a list of each package's files, dpkg warns at every call.
    awk '$1 == "Package:" { name = $2 } $0 == "Multi-Arch: same" { name = name ":arm64" } $0 == "" { print name ".list" }' \
        "$database/status" | (cd "$database/info" && xargs touch)
    # debconf has not been set up.
    rm -f "$system/etc/apt/apt.conf.d/70debconf"
    cp "$cross"/systemd-timesyncd_*.deb "$system/guest/timesyncd.deb"
    cp -r "$1/apt" "$system/srv"
}

# boot STORY KERNEL_OPTION QEMU_OPTION...: becomes QEMU, and runs /guest/STORY in it. Call it in a subshell.
boot() {
    tar -cf "$work/initrd/system.tar" --owner=0 --group=0 -C "$system" .
    install "$system/bin/busybox" "$work/initrd/bin"
    install tests/guest/init "$work/initrd"
    (cd "$work/initrd" && find . | cpio --quiet -o -H newc -R 0:0 >"$work/initrd.cpio")
    # A guest that is stuck spins, and a limit on processor time ends it however busy this machine is.
    exec prlimit --cpu=900 "$cross/bin/qemu-system-aarch64" -M virt -cpu cortex-a72 -accel tcg -rtc clock=vm \
        -nodefaults -display none -serial stdio -no-reboot -kernel "$cross/kernel/vmlinuz" -initrd "$work/initrd.cpio" \
        -append "console=ttyAMA0 quiet panic=-1 cryptomgr.notests systemd.show_status=no systemd.unit=scenario.service skytick_guest=1 systemd.setenv=story=$1 $2" \
        "${@:3}" </dev/null
}

# play STORY [KERNEL_OPTION]: runs a story that judges itself, in a guest without a network.
play() {
    # With -icount, time in the guest is a count of instructions: pulses are exact, and waiting costs nothing.
    boot "$1" "${2:-}" -icount shift=0,sleep=off -m 1024 -nic none | tee "$work/console"
    grep -q '^the scenario is complete' "$work/console"
    grep -q '^failures: 0' "$work/console"
}

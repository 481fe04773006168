#!/usr/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. Its two NICs are on one hub, and each goes to a namespace, 1 or 2.
# Every check pipes a file from a node in one to a node in the other.
export PATH=/usr/bin
# The full one, since that of busybox knows no namespaces.
IP=/usr/sbin/ip
/usr/bin/busybox --install -s /usr/bin
mkdir -p /proc /sys /dev /tmp /run /var/run
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
read -r modules </modules/order
for module in $modules; do
    [ ! -e "/modules/$module.ko" ] || insmod "/modules/$module.ko"
done
cd /tmp || exit

LINES_SENT=20000
passed=0
failed=0

# eventually COMMAND... tries for 30 seconds, since emulation is slow.
eventually() {
    local limit=$(($(date +%s) + 30))
    until "$@"; do
        [ "$(date +%s)" -lt "$limit" ] || return 1
        sleep 0.2
    done
}

# reports HOST PATTERN looks in a node's status, with its spaces taken out.
reports() {
    gravicast status --json --socket "/tmp/$1.sock" 2>/dev/null | tr -d ' \n' | grep -qE "$2"
}

# start HOST FLAG...
start() {
    local host="$1"
    shift
    $IP netns exec "$host" gravicast node --key-file key --socket "/tmp/$host.sock" "$@" 2>"$host.log" &
    echo $! >"$host.pid"
}

# stop HOST SIGNAL
stop() {
    kill "-$2" "$(cat "$1.pid")"
    wait "$(cat "$1.pid")" 2>/dev/null
}

# pair DEVICE SEED FLAG... starts both nodes.
pair() {
    local device="$1" seed="$2"
    shift 2
    start 1 --iface "$device" "$@"
    start 2 --iface "$device" --join "$seed" "$@"
}

# transfer FROM TO [COMMAND...] runs the command while the file is on its way.
transfer() {
    local from="$1" to="$2" stream="file$((passed + failed))"
    shift 2
    eventually reports "$from" '"peers":1' && eventually reports "$to" '"peers":1' || return
    rm -f received
    timeout 90 gravicast sub "$stream" --count "$LINES_SENT" --socket "/tmp/$to.sock" >received 2>sub.log &
    local reader=$!
    eventually reports "$to" "\"$stream\"" || return
    timeout 90 gravicast pub "$stream" sent --rate 4000 --deadline 30s --socket "/tmp/$from.sock" 2>pub.log &
    local writer=$!
    "$@"
    wait "$writer" && wait "$reader" && cmp sent received
}

# A transfer takes over a thousand packets. Fewer than 50 may have used the kernel's stack.
bypassed() {
    $IP netns exec "$1" cat /proc/net/snmp /proc/net/snmp6 |
        awk '/^Udp: [0-9]/ { n += $2 + $5 } /^Udp6(In|Out)Datagrams/ { n += $2 } END { print n }' >"$1.now"
    [ $(($(cat "$1.now") - $(cat "$1.before"))) -lt 50 ]
}

mark_counters() {
    for host in 1 2; do
        echo 0 >"$host.before"
        bypassed "$host"
        mv "$host.now" "$host.before"
    done
}

# carries MODE [COMMAND...]: both nodes are in that mode, and the file arrives whole through it.
carries() {
    local mode="$1"
    shift
    mark_counters
    eventually reports 1 "\"mode\":\"$mode\"" && eventually reports 2 "\"mode\":\"$mode\"" &&
        transfer 1 2 "$@" && bypassed 1 && bypassed 2
}

blink() {
    eventually test -s received
    $IP -n 2 link set nic down
    sleep 1
    $IP -n 2 link set nic up
}

detached() { ! $IP -n "$1" link show nic | grep -q xdp; }
predicts_zero_copy() { $IP netns exec 1 gravicast doctor --iface nic | tee doctor.log | grep -q 'with zero copy'; }
falls_back() { eventually reports 1 '"backend":"udp"' && grep -q 'is a bond' 1.log && transfer 1 2; }

# check NAME COMMAND...
check() {
    local name="$1"
    shift
    if "$@"; then
        passed=$((passed + 1))
        echo "ok    $name"
    else
        failed=$((failed + 1))
        echo "FAIL  $name"
        tail -n 5 ./*.log
    fi
}

stop_both() {
    stop 1 TERM
    stop 2 TERM
}

# each COMMAND... runs ip in both namespaces, with @ standing for the host's number.
each() {
    for host in 1 2; do
        echo "$*" | sed "s/@/$host/g" | $IP -n "$host" -batch -
    done
}

echo "Linux $(uname -r), virtio_net"
for host in 1 2; do
    $IP netns add "$host"
    $IP link set "eth$((host - 1))" netns "$host" name nic
done
each link set lo up
each link set nic up
each address add 10.77.0.@/24 dev nic
(umask 077 && gravicast keygen >key)
head -c $((LINES_SENT * 48)) /dev/urandom | base64 -w 64 >sent

check "doctor expects zero copy" predicts_zero_copy
pair nic 10.77.0.1 --io xdp
check "zero copy over IPv4" carries zero-copy
check "zero copy while the link is down for a second" carries zero-copy blink
stop 2 KILL
check "SIGKILL leaves no program attached" detached 2
start 2 --iface nic --io xdp --join 10.77.0.1
check "zero copy after a restart at once" carries zero-copy
stop 2 TERM
start 2 --iface nic --io udp --join 10.77.0.1
check "zero copy to UDP" transfer 1 2
check "UDP to zero copy" transfer 2 1
stop_both

pair nic 10.77.0.1 --io xdp --busy-poll
check "zero copy with busy polling" carries zero-copy
stop_both

each address flush dev nic
each address add fd77::@/64 dev nic nodad
pair nic fd77::1 --io xdp
check "zero copy over IPv6" carries zero-copy
stop_both

each link add link nic name vlan7 up type vlan id 7
each address add 10.77.7.@/24 dev vlan7
pair vlan7 10.77.7.1 --io xdp
check "copy mode on a VLAN" carries copy
stop_both

each link delete vlan7
each link set nic down
each link add bond1 up type bond mode active-backup
each link set nic master bond1
each address add 10.77.8.@/24 dev bond1
pair bond1 10.77.8.1
check "a bond falls back to UDP and says why" falls_back
stop_both

echo "guest: $passed passed, $failed failed"
poweroff -f

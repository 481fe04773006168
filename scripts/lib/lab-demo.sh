# shellcheck shell=bash
# `gravicast demo` on five AF_XDP nodes that lose a tenth of their frames.

lab_demo() {
    (($# == 0)) || wrong_call "demo takes no arguments"
    local gravicast host nodes=() sockets=()
    gravicast=$(gravicast_binary)
    lab=demo$$
    lab_up 5 --loss 10
    demo_folder=$(mktemp -d)
    trap 'lab_down; rm -rf "$demo_folder"' EXIT
    trap 'exit 0' INT TERM
    (umask 077 && "$gravicast" keygen >"$demo_folder/key")

    for host in 1 2 3 4 5; do
        sockets+=("$demo_folder/$host.sock")
        ip netns exec "$lab-$host" "$gravicast" node --iface eth0 --io xdp --key-file "$demo_folder/key" \
            --join "$(lab_addr 1)" --socket "${sockets[-1]}" 2>"$demo_folder/$host.log" &
        nodes+=($!)
        disown
    done
    for host in 1 2 3 4 5; do
        wait_for_node "${nodes[host - 1]}" "${sockets[host - 1]}" ||
            fail "host $host's node did not start: $(tail -n 1 "$demo_folder/$host.log")"
    done

    echo "Five hosts on AF_XDP. The switch drops 10% of all frames." >&2
    "$gravicast" demo --sockets "$(IFS=,; echo "${sockets[*]}")"
}

# wait_for_node PID SOCKET
wait_for_node() {
    local try
    for ((try = 0; try < 400; try++)); do
        [[ ! -S $2 ]] || return 0
        kill -0 "$1" 2>/dev/null || return 1
        sleep 0.05
    done
    return 1
}

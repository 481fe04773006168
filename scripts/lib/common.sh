# shellcheck shell=bash
# Shared by the lab, the guest and the XDP build. The caller sets $scripts to the scripts folder.
: "${scripts:?}"

fail() {
    echo "${0##*/}: $1" >&2
    exit "${2:-1}"
}

wrong_call() { fail "$1" 2; }

# need COMMAND:PACKAGE... installs the Debian package of each command that is missing.
need() {
    local pair missing=()
    for pair; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]} == 0)) || install_packages "${missing[@]}"
}

install_packages() {
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "install these packages first: $*"
    fi
    echo "Installing $*" >&2
    apt-get -qq update >&2
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 \
        install --no-install-recommends "$@" >/dev/null
}

# Prints the path of the gravicast binary: $GRAVICAST_BIN, or else a fresh release build.
# Under sudo the build runs as the caller, whose cargo is no longer on the PATH.
gravicast_binary() {
    if [[ -n ${GRAVICAST_BIN-} ]]; then
        [[ -x $GRAVICAST_BIN ]] || fail "GRAVICAST_BIN is $GRAVICAST_BIN, which is not a program"
        readlink -f "$GRAVICAST_BIN"
        return
    fi
    local root=${scripts%/*} user=${SUDO_USER:-$(id -un)} home cargo run=(env)
    local binary=$root/target/release/gravicast
    home=$(getent passwd "$user" | cut -d: -f6)
    if ! cargo=$(PATH=$home/.cargo/bin:$PATH:/usr/local/cargo/bin command -v cargo); then
        [[ -x $binary ]] || fail "cannot find cargo; run cargo build --release first"
        echo "$binary"
        return
    fi
    [[ $user == "$(id -un)" ]] || run=(runuser -u "$user" -- env "HOME=$home")
    # A system-wide rustup finds its toolchains through a variable that sudo drops.
    if [[ -z ${RUSTUP_HOME-} && ! -d $home/.rustup/toolchains && -d /usr/local/rustup ]]; then
        run+=(RUSTUP_HOME=/usr/local/rustup)
    fi
    (cd "$root" && "${run[@]}" "PATH=${cargo%/*}:$PATH" cargo build --release --target-dir target >&2) ||
        fail "the build failed; mend it, or set GRAVICAST_BIN to a built gravicast"
    echo "$binary"
}

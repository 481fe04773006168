# shellcheck shell=bash
# Shared by the scripts. The caller sets $scripts to the scripts folder.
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

# need_packages PACKAGE... installs those that are missing. Off Debian it hopes for the best.
need_packages() {
    local package missing=()
    command -v dpkg-query >/dev/null || return 0
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]} == 0)) || install_packages "${missing[@]}"
}

install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    echo "Installing $*" >&2
    { "${apt[@]}" update >&2 && "${apt[@]}" install --no-install-recommends "$@" >/dev/null; } ||
        fail "install these packages first: $*"
}

# Puts cargo on the PATH. Debian 13 and Ubuntu 24.04 have rustup as a package.
need_cargo() {
    PATH=$PATH:$HOME/.cargo/bin
    command -v cargo >/dev/null && return
    [[ -z ${SUDO_USER-} ]] || fail "root has no cargo; run this without sudo, and it will ask for it"
    (install_packages rustup) || fail "install Rust first, from https://rustup.rs"
    rustup default stable
}

# Prints the path of the gravicast binary: $GRAVICAST_BIN, or else a fresh release build.
gravicast_binary() {
    if [[ -n ${GRAVICAST_BIN-} ]]; then
        [[ -x $GRAVICAST_BIN ]] || fail "GRAVICAST_BIN is $GRAVICAST_BIN, which is not a program"
        readlink -f "$GRAVICAST_BIN"
        return
    fi
    release_build gravicast-cli gravicast
}

# release_build PACKAGE PROGRAM [CARGO_OPTION]... builds the package, and prints the path of its program.
# Under sudo the build runs as the caller, whose cargo is no longer on the PATH.
release_build() {
    local root=${scripts%/*} user=${SUDO_USER:-$(id -un)} home cargo run=(env)
    local binary=$root/target/release/$2
    home=$(getent passwd "$user" | cut -d: -f6)
    if ! cargo=$(PATH=$home/.cargo/bin:$PATH:/usr/local/cargo/bin command -v cargo); then
        [[ -x $binary ]] || fail "cannot find cargo; run cargo build --release -p $1 first"
        echo "$binary"
        return
    fi
    [[ $user == "$(id -un)" ]] || run=(runuser -u "$user" -- env "HOME=$home")
    # A system-wide rustup finds its toolchains through a variable that sudo drops.
    if [[ -z ${RUSTUP_HOME-} && ! -d $home/.rustup/toolchains && -d /usr/local/rustup ]]; then
        run+=(RUSTUP_HOME=/usr/local/rustup)
    fi
    (cd "$root" && "${run[@]}" "PATH=${cargo%/*}:$PATH" cargo build --release --target-dir target -p "$1" "${@:3}" >&2) ||
        fail "the build of $2 failed"
    echo "$binary"
}

# shellcheck shell=bash
# Builds the program for a package of any architecture. To be sourced, in the project's root.

# Where .ci/fetch-cross unpacks its tools.
cross=${SKYTICK_CROSS:-${XDG_CACHE_HOME:-$HOME/.cache}/skytick/cross}
# Packages have their own compiler flags, so they are built apart from what plain `cargo build` makes.
builds=${CARGO_TARGET_DIR:-target}/cross

# rust_target ARCHITECTURE
rust_target() {
    case $1 in
    arm64) echo aarch64-unknown-linux-gnu ;;
    armhf)
        # An ARMv6 Pi builds for itself. Any other machine builds for ARMv7, as Debian does.
        rustc --print host-tuple | grep -x arm-unknown-linux-gnueabihf || echo armv7-unknown-linux-gnueabihf
        ;;
    amd64) echo x86_64-unknown-linux-gnu ;;
    *)
        echo "there is no package for $1; give arm64, armhf or amd64" >&2
        return 2
        ;;
    esac
}

# compilers_for ARCHITECTURE: prints the variables that tell Cargo of them, one to a line. It fails if one is missing.
compilers_for() {
    local triple compiler
    triple=$(rust_target "$1") || return
    compiler=${triple/-unknown/}-gcc
    compiler=${compiler/armv7/arm}
    if [[ ! -d $(rustc --print target-libdir --target "$triple") ]]; then
        if [[ ! -x $cross/bin/rustc ]]; then
            echo "Rust has no library for $1; run \`rustup target add $triple\`, or .ci/fetch-cross" >&2
            return 1
        fi
        echo "RUSTC=$cross/bin/rustc"
    fi
    if ! command -v "$compiler" >/dev/null; then
        echo "$compiler is missing; run: sudo apt install crossbuild-essential-$1" >&2
        return 1
    fi
    echo "CARGO_TARGET_$(tr 'a-z-' 'A-Z_' <<<"$triple")_LINKER=$compiler"
    echo "CC_${triple//-/_}=$compiler"
}

# build_program ARCHITECTURE VERSION: prints the program's path.
build_program() {
    local triple compilers settings
    triple=$(rust_target "$1") || return
    compilers=$(compilers_for "$1") || return
    mapfile -t settings <<<"$compilers"
    settings+=("SKYTICK_VERSION=$2")
    # A panic's message names its source file. For a dependency, that would be a path in the builder's home.
    settings+=("CARGO_ENCODED_RUSTFLAGS=--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=/cargo")
    # The program holds no date, but Cargo would compile its C code again for each new SOURCE_DATE_EPOCH.
    env -u SOURCE_DATE_EPOCH "${settings[@]}" \
        cargo build --release --locked --bin skytick --target "$triple" --target-dir "$builds" >&2 || return
    echo "$builds/$triple/release/skytick"
}

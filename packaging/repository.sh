# shellcheck shell=bash
# Writes and signs an apt repository of static files. Its date is SOURCE_DATE_EPOCH. To be sourced.

# write_repository FOLDER 'ARCHITECTURE...' PACKAGE...
write_repository() (
    mkdir -p "$1/pool"
    for package in "${@:3}"; do
        # shellcheck disable=SC2016 # dpkg-deb expands these
        name=$(dpkg-deb --show --showformat '${Package}_${Version}_${Architecture}.deb' "$package")
        if [[ -e $1/pool/$name ]] && ! cmp -s "$package" "$1/pool/$name"; then
            echo "Two different packages are both $name. One of them is $package." >&2
            return 1
        fi
        install -m644 "$package" "$1/pool/$name"
    done
    cd "$1" || return
    for architecture in $2; do
        mkdir -p "dists/stable/main/binary-$architecture"
        # apt-ftparchive lists the files in the file system's order.
        apt-ftparchive --arch "$architecture" packages pool >unsorted
        apt-sortpkgs unsorted >"dists/stable/main/binary-$architecture/Packages"
        rm unsorted
    done
    fields=(Origin=skytick Label=skytick Suite=stable Codename=stable Components=main "Architectures=$2")
    fields+=("Date=$(date -Ru -d "@$SOURCE_DATE_EPOCH")")
    apt-ftparchive "${fields[@]/#/-oAPT::FTPArchive::Release::}" release dists/stable >Release
    mv Release dists/stable
)

# sign KEY GPG_OPTION: signs standard input.
# A signature holds its time, so that is fixed. gpg refuses a time before the key was made.
sign() {
    local time
    time=$(gpg --with-colons --list-keys -- "$1" |
        awk -F: -v latest="$SOURCE_DATE_EPOCH" '$1 ~ /^[ps]ub$/ && $6 > latest { latest = $6 } END { print latest }')
    gpg --quiet --local-user "$1" --faked-system-time "$time!" --digest-algo SHA512 --armor "$2"
}

# sign_repository FOLDER KEY
sign_repository() {
    sign "$2" --clearsign <"$1/dists/stable/Release" >"$1/dists/stable/InRelease"
    gpg --armor --export-options export-minimal --export -- "$2" >"$1/skytick.asc"
}

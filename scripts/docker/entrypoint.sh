#!/bin/sh
# Run tga-fem, a script or a shell as whichever uid the container was given.
set -eu

# FFCx and Numba use a cache only if they can write to it, so each run gets its own copy.
HOME=$(mktemp -d) || {
    echo "tga-fem needs a writable /tmp. With --read-only, add: --tmpfs /tmp:exec" >&2
    exit 2
}
cp -R /opt/cache "$HOME/.cache"
export HOME XDG_CACHE_HOME="$HOME/.cache" NUMBA_CACHE_DIR="$HOME/.cache/numba"
# The uid may have no entry in /etc/passwd, and Python then looks here for a name.
export USER="${USER:-tga}"

if [ ! -w /out ] && ! claim-out; then
    cat >&2 <<MESSAGE
/out belongs to uid $(stat -c %u /out), and uid $(id -u) cannot write to it. Mount a folder of your own, and run as yourself:
    mkdir -p out && docker run --rm --user "\$(id -u):\$(id -g)" -v "\$PWD/out:/out" tga-fem
MESSAGE
fi

case "${1:-}" in
python | mpiexec | sh | bash | tga-fem) exec "$@" ;;
*.py) exec python "$@" ;;
*) exec tga-fem "$@" ;;
esac

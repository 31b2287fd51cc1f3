# shellcheck shell=sh
# Sourced by the other scripts, which set $root to the top of the checkout.

find_python() {
    for candidate in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "tailcap needs Python 3.11 or later. Put it on PATH, or name it in PYTHON." >&2
    return 1
}

# use_venv NAME [EXTRAS]: put .venvs/NAME first on PATH, with this checkout installed at the pinned versions.
# The environment is made anew if the pins have changed, the checkout has moved, or an install was cut short.
use_venv() {
    venv="${root:?}/.venvs/$1"
    wanted="$root ${2:-} $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ ! -x "$venv/bin/python" ] || [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ]; then
        python=$(find_python)
        echo "Installing tailcap into $venv. This happens once and takes a minute or two." >&2
        "$python" -m venv --clear "$venv"
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --constraint constraints.txt --editable ".${2:+[$2]}") >&2
        echo "$wanted" >"$venv/installed"
    fi
    PATH="$venv/bin:$PATH"
    export PATH
}

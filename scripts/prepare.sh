# shellcheck shell=bash
# Sourced by the demo, the tests and the benchmarks: installs what they need, from the project's root.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
export PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$PWD/tests
target=${CARGO_TARGET_DIR:-$PWD/target}
venv=${XDG_CACHE_HOME:-$HOME/.cache}/tim-proxy-venv

step() { printf '==> %s\n' "$*" >&2; }

# Installs Debian packages.
install_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "Please install the equivalent of these Debian packages: $*" >&2
    exit 1
  fi
  step "Installing $*"
  local as_root=(env DEBIAN_FRONTEND=noninteractive)
  [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND PACKAGE
need() { command -v "$1" >/dev/null || install_packages "$2"; }

prepare_rust() {
  need cc build-essential
  need pkg-config pkg-config
  pkg-config --exists openssl || install_packages libssl-dev
}

# build debug|release. Sets TIM_PROXY to the binary, unless that names one already.
build() {
  [ -z "${TIM_PROXY:-}" ] || return 0
  prepare_rust
  step "Building tim-proxy; the first time takes some minutes"
  if [ "$1" = release ]; then cargo build --locked --release; else cargo build --locked; fi
  export TIM_PROXY=$target/$1/tim-proxy
}

# Puts a Python with Synapse and the test tools first on the PATH.
prepare_python() {
  if ! cmp -s tests/requirements.txt "$venv/requirements.txt"; then
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    step "Installing Synapse from PyPI into $venv; this takes about a minute"
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --disable-pip-version-check -r tests/requirements.txt |
      sed -un 's/^Collecting \([A-Za-z0-9_.-]*\).*/    \1/p; s/^Installing collected.*/    unpacking/p' >&2
    cp tests/requirements.txt "$venv/"
  fi
  export PATH=$venv/bin:$PATH
}

# Puts PostgreSQL's server programs on the PATH. Each test starts a cluster of its own.
prepare_postgres() {
  command -v initdb >/dev/null && return
  compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || install_packages postgresql
  local folders=(/usr/lib/postgresql/*/bin)
  export PATH=${folders[-1]}:$PATH
}

# Sourced by the launcher and the fetch scripts. Works in macOS's bash 3.2.

cache_dir=${CARAVAN_CACHE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/caravan}

fail() {
  echo "caravan: $*" >&2
  exit 1
}

# require COMMAND BREW_PACKAGE APT_PACKAGE
require() {
  command -v "$1" >/dev/null 2>&1 ||
    fail "$1 is needed. Install it with 'brew install $2' (macOS) or 'sudo apt-get install $3' (Debian, Ubuntu)."
}

# digest BITS FILE
digest() {
  if command -v "sha$1sum" >/dev/null 2>&1; then "sha$1sum" <"$2"; else shasum -a "$1" <"$2"; fi | cut -d' ' -f1
}

# unpack_wheels PINS FOLDER [PIP FLAG]...: gets wheels by their hashes, and unpacks them into FOLDER/unpacked.
unpack_wheels() {
  local pins=$1 folder=$2 pip="python3 -m pip" wheel
  shift 2
  require python3 python python3-pip
  $pip --version >/dev/null 2>&1 || { require pip python python3-pip && pip=pip; }
  echo "$pins" >"$folder/pins.txt"
  $pip download --disable-pip-version-check --no-deps --only-binary :all: --require-hashes "$@" \
    -r "$folder/pins.txt" -d "$folder" >&2 || fail "pip could not get ${pins%% *}. Check the network and 'pip config list'."
  for wheel in "$folder"/*.whl; do python3 -m zipfile -e "$wheel" "$folder/unpacked"; done
}

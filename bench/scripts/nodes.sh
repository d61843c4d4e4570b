# Sourced by the benchmarks: one-thread nodes on loopback, in a folder that goes at the end, as their processes do.
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
url=http://127.0.0.1:19300
# A node's place in this list is its number.
pids=([9]=)
node_flags=
first_peer=127.0.0.1
trap stop_all EXIT

stop_all() {
  set +e
  kill ${pids[*]} 2>/dev/null
  wait
  rm -rf "$work"
}

wait_for() {
  for _ in $(seq 600); do
    if "$@" >/dev/null 2>&1; then return; fi
    sleep 0.2
  done
  tail "$work"/*.log >&2
  exit 1
}

# The file becomes the model named "model".
use_model() {
  mkdir -p "$work/models"
  ln -sf "$(realpath "$1")" "$work/models/model.gguf"
}

# start_node NUMBER [COMMAND TO RUN IT UNDER]...
start_node() {
  local number=$1
  shift
  rm -f "$work/$number.log"
  "$@" "$root/caravan" start --home "$work/$number" --name "n$number" --models-dir "$work/models" --cluster bench --offline \
    --threads 1 --api-port "1930$number" --cluster-port "1931$number" --peer $first_peer:19310 $node_flags >"$work/$number.log" 2>&1 &
  pids[number]=$!
  wait_for grep '^API: ' "$work/$number.log"
}

caravan() {
  "$root/caravan" "$@" --url $url
}

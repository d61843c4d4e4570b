# Sourced by the benchmarks: one-thread nodes on loopback, in a folder that goes at the end, as their processes do.
root=$(cd "$(dirname "$0")/../.." && pwd)
# This builds and makes the ahead-of-time caches, if it must, before anything is timed or waited for.
CARAVAN_AOT=${CARAVAN_AOT:-make} "$root/caravan" --version >&2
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
  local number=$1 copied=
  shift
  rm -f "$work/$number.log"
  # The nodes are one machine, and a noisy moment in one's probe would give it another share.
  if [ "$number" != 0 ] && [ ! -d "$work/$number" ] && [ -z "${probe_each:-}" ]; then
    mkdir "$work/$number"
    cp "$work/0/hardware.json" "$work/$number/"
    copied=yes
  fi
  "$@" "$root/caravan" start --home "$work/$number" --name "n$number" --models-dir "$work/models" --cluster bench --offline \
    --threads "${threads:-1}" --api-port "1930$number" --cluster-port "1931$number" --peer $first_peer:19310 $node_flags >"$work/$number.log" 2>&1 &
  pids[number]=$!
  wait_for grep '^API: ' "$work/$number.log"
  [ "$number" != 0 ] || first_command=("$@")
  # The second node timed itself again, so that moment was the first one's.
  if [ -n "$copied" ] && [ "$number" = 1 ] && ! cmp -s "$work"/{0,1}/hardware.json; then
    kill "${pids[0]}"
    wait "${pids[0]}" || true
    cp "$work/1/hardware.json" "$work/0/"
    start_node 0 "${first_command[@]}"
  fi
}

caravan() {
  "$root/caravan" "$@" --url $url
}

# A node starts a spare runner at its first quiet moment, which would fall in the peer's turn.
await_standby() {
  for number in "$@"; do wait_for grep 'stands by' "$work/$number.log"; done
}

# llama_server CORES FLAG..., from the folder in $llama.
peer=http://127.0.0.1:19380
llama_server() {
  local cores=$1
  shift
  taskset -c "$cores" "$llama/llama-server" --port 19380 "$@" >"$work/llama.log" 2>&1 &
  pids+=($!)
  wait_for curl -sf $peer/health
}

# rpc_server CORE
rpc=127.0.0.1:19390
rpc_server() {
  taskset -c "$1" "$llama/ggml-rpc-server" -t 1 -p 19390 >"$work/rpc.log" 2>&1 &
  pids+=($!)
  sleep 1
}

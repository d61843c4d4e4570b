# Sourced after nodes.sh: two network namespaces, joined by a link that delays every packet, with TLS.
# Linux, as root, with iproute2, vde-switch and vde-wirefilter.
space=caravan-delay$$
export CARAVAN_CLUSTER_KEY=a-dummy-key-for-this-benchmark CARAVAN_API_KEY=dummy
trap 'stop_all; ip netns delete $space-0; ip netns delete $space-1' EXIT

for node in 0 1; do
  ip netns add $space-$node
  ip -n $space-$node tuntap add dev wire mode tap
  ip -n $space-$node addr add 10.78.0.$((node + 1))/24 dev wire
  ip -n $space-$node link set dev wire up
  ip -n $space-$node link set dev lo up
done
mkfifo "$work/never"
ip netns exec $space-0 vde_switch --hub --tap wire --sock "$work/switch" <>"$work/never" >/dev/null 2>&1 &
pids+=($!)
sleep 1

# delay_wire MILLISECONDS
delay_wire() {
  if [ -n "${pids[8]:-}" ]; then
    kill "${pids[8]}"
    wait "${pids[8]}" || true
  fi
  ip netns exec $space-1 wirefilter -v "$work/switch:tap://wire" -d "$1" <>"$work/never" >/dev/null 2>&1 &
  pids[8]=$!
}

start_wired_nodes() {
  for node in 0 1; do
    node_flags=--lan first_peer=10.78.0.1 start_node $node ip netns exec $space-$node taskset -c $node
  done
}

caravan() {
  ip netns exec $space-0 "$root/caravan" "$@" --url $url
}

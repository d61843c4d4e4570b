# Sourced after nodes.sh: each node gets a network namespace of its own on one bridge, and TLS. Linux, as root.
space=caravan-bench$$
export CARAVAN_CLUSTER_KEY=a-dummy-key-for-this-benchmark CARAVAN_API_KEY=dummy
trap 'set +e; kill -CONT ${pids[*]} 2>/dev/null; stop_all; for name in $(ip netns list | grep -o "^$space-[a-z0-9]*"); do ip netns delete "$name"; done' EXIT

ip netns add $space-switch
ip -n $space-switch link add lan up type bridge mcast_snooping 0

# on NUMBER COMMAND...
on() {
  local number=$1
  shift
  ip netns exec "$space-$number" "$@"
}

# start_host NUMBER
start_host() {
  if [ ! -e "/run/netns/$space-$1" ]; then
    ip netns add "$space-$1"
    ip -n "$space-$1" link add eth0 type veth peer name "port$1" netns $space-switch
    ip -n $space-switch link set "port$1" master lan up
    ip -n "$space-$1" addr add "10.79.0.$(($1 + 1))/24" dev eth0
    ip -n "$space-$1" link set eth0 up
    ip -n "$space-$1" link set lo up
  fi
  node_flags="--lan $node_flags" first_peer=10.79.0.1 start_node "$1" ip netns exec "$space-$1"
}

caravan() {
  on 0 "$root/caravan" "$@" --url $url
}

# Those that hold a shard, and not one that stands by.
runners_of() {
  pgrep -P "${pids[$1]}" | grep -Fx "$(sed -n 's/.* is process //p' "$work/$1.log")"
}

# The nodes that hold a shard, by number, in rank order.
holders() {
  caravan ps | grep -o ' n[0-9] ' | tr -d ' n'
}

# break_node crash|kill|freeze|cable NUMBER
break_node() {
  case $1 in
    crash) kill -9 $(runners_of "$2") ;;
    kill) kill -9 "${pids[$2]}" ;;
    freeze) kill -STOP "${pids[$2]}" $(runners_of "$2") ;;
    cable) ip -n $space-switch link set "port$2" nomaster ;;
  esac
}

mend_node() {
  case $1 in
    kill)
      wait "${pids[$2]}" 2>/dev/null || true
      start_host "$2"
      ;;
    freeze) kill -CONT "${pids[$2]}" $(runners_of "$2") ;;
    cable) ip -n $space-switch link set "port$2" master lan ;;
  esac
}

has_members() {
  [ "$(on 0 curl -s -H 'x-api-key: dummy' $url/state/topology/nodes | tr ',' '\n' | grep -c .)" = "$1" ]
}

# Sourced by the launchers, after common.sh and java.sh. Works in macOS's bash 3.2.
# The JDK's ahead-of-time caches hold classes already loaded and linked: node.aot for a node and the commands, and
# child.aot for the processes that run native code. They are made on the machine that uses them, beside the jar.

# Java refuses to start with both such a cache and the user's own choice of class data sharing.
wants_aot() {
  case "${CARAVAN_JAVA_OPTIONS:-} ${JAVA_TOOL_OPTIONS:-} ${JDK_JAVA_OPTIONS:-} ${_JAVA_OPTIONS:-}" in
    *-Xshare* | *SharedArchive* | *-XX:AOT*) return 1 ;;
  esac
  [ "${CARAVAN_AOT:-}" != off ]
}

# aot_folder JAVA JAR: prints where this build's caches belong, whether or not they are there.
# JDKs before 25.0.4 use a cache although its jars have changed (JDK-8377932), so the name changes with them and with Java.
aot_folder() {
  local build=${2%/*} runtime=${1%/bin/java} key
  key=$({
    cd "$build" && cksum caravan.jar lib/caravan-*.jar && LC_ALL=C TZ=UTC0 ls -lLn caravan.jar lib/*.jar
    cd "$runtime" && cksum release && LC_ALL=C TZ=UTC0 ls -lLn lib/modules
  } 2>/dev/null | cksum)
  echo "$build/aot/${key%% *}"
}

# make_aot JAVA JAR NATIVES SCRIPTS: makes the caches unless that has been tried. It never fails: they only save time.
make_aot() {
  local java=$1 jar=$2 natives=$3 scripts=$4 folder other work status=0
  folder=$(aot_folder "$java" "$jar")
  # A try that was killed leaves no word of its end.
  [ -e "$folder/tried" ] || [ -z "$(find "$folder" -prune -mmin +10 2>/dev/null)" ] || rm -rf "$folder" 2>/dev/null || return 0
  # Whoever makes the folder fills it. A node that starts meanwhile goes without.
  { mkdir -p "${folder%/*}" && mkdir "$folder"; } 2>/dev/null || return 0
  for other in "${folder%/*}"/*; do [ "$other" = "$folder" ] || rm -rf "$other"; done
  echo "Preparing Caravan to start quickly. This is done once, and takes about half a minute." >&2
  work=$(mktemp -d) || return 0
  (
    trap 'rm -rf "$work"; touch "$folder/tried"' EXIT
    trap 'trap - EXIT; rm -rf "$folder" "$work"; exit 130' INT TERM HUP
    train child dev.caravan.worker.runner.ChildTraining && train node dev.caravan.deploy.NodeTraining
  ) >"$folder/training.log" 2>&1 </dev/null || status=$?
  # Ctrl-C was meant for the whole command.
  [ $status != 130 ] || exit 130
  [ $status = 0 ] || echo "caravan: that did not work, so it will start more slowly. See $folder/training.log" >&2
}

# train NAME MAIN_CLASS: in make_aot's variables, with none of the user's settings.
# Machine code is left out, since JDKs before 25.0.5 would run it on a processor that lacks its instructions (JDK-8388703).
train() {
  env -i PATH="$PATH" HOME="$work" LC_ALL=C.UTF-8 "$java" -XX:AOTCacheOutput="$folder/$1.partial" \
    $jvm_flags -XX:TieredStopAtLevel=1 -XX:-AOTAdapterCaching -Djava.net.preferIPv4Stack=true -Djava.io.tmpdir="$work" \
    -Dcaravan.natives="$natives" -Dcaravan.scripts="$scripts" -Dcaravan.aot="$folder" -cp "$jar" "$2" &&
    sync "$folder/$1.partial" && mv "$folder/$1.partial" "$folder/$1.aot"
}

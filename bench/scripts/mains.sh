# Sourced by the benchmarks that are a main class in a module's tests. Works in macOS's bash 3.2.
root=$(cd "$(dirname "$0")/../.." && pwd)
. "$root/deploy/scripts/common.sh"
. "$root/deploy/scripts/java.sh"

# run_main MODULE [JAVA FLAG]... CLASS [ARGUMENT]...
run_main() {
  local module=$1 target=$root/$1/target
  local libraries=$target/benchmark-class-path
  shift
  JAVA_HOME=$(require_jdk)
  export JAVA_HOME
  if [ ! -e "$libraries" ] ||
    [ -n "$(find "$root"/pom.xml "$root"/*/pom.xml "$root"/*/src -name node_modules -prune -o -newer "$libraries" -print | head -n 1)" ]; then
    require mvn maven maven
    echo "Building the $module module and its tests." >&2
    # It stops short of the jars, from which a node may be running.
    (cd "$root" && mvn -B -ntp -q -Dquick -pl "$module" -am test-compile dependency:build-classpath \
      -Dmdep.outputFile=target/class-path) >&2 </dev/null || fail "the build failed; the cause is above."
    cp "$target/class-path" "$libraries"
  fi
  exec "$JAVA_HOME/bin/java" --enable-native-access=ALL-UNNAMED --sun-misc-unsafe-memory-access=allow \
    -Dcaravan.natives="$root/worker/target/natives" -cp "$target/test-classes:$target/classes:$(cat "$libraries")" "$@"
}

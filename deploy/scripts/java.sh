# Sourced by the launchers. Works in macOS's bash 3.2.

# Prints the home of a JDK: JAVA_HOME if it is 25 or later, or else 25 itself, which is the tested one, or else a later one.
require_jdk() {
  local home version later=
  for home in "${JAVA_HOME:-}" \
    "$(java -XshowSettings:properties -version 2>&1 | sed -n 's/^ *java.home = //p' || true)" \
    /usr/lib/jvm/* /Library/Java/JavaVirtualMachines/*/Contents/Home "$HOME"/Library/Java/JavaVirtualMachines/*/Contents/Home \
    /opt/homebrew/opt/openjdk*/libexec/openjdk.jdk/Contents/Home /usr/local/opt/openjdk*/libexec/openjdk.jdk/Contents/Home \
    "$HOME"/.sdkman/candidates/java/* "$HOME"/.jdks/*; do
    [ -x "$home/bin/javac" ] && [ -r "$home/release" ] || continue
    version=$(sed -n 's/^JAVA_VERSION="\([0-9]*\).*/\1/p' "$home/release")
    [ "${version:-0}" -ge 25 ] || continue
    if [ "$version" = 25 ] || [ "$home" = "${JAVA_HOME:-}" ]; then
      echo "$home"
      return
    fi
    later=${later:-$home}
  done
  if [ -n "$later" ]; then
    echo "$later"
    return
  fi
  fail "JDK 25 or later is needed. Install it with 'brew install openjdk@25' (macOS) or 'sudo apt-get install openjdk-25-jdk' (Debian 13, Ubuntu), or set JAVA_HOME."
}

# What a JVM has in common with the one that made its ahead-of-time cache. Mapped at the address that it was made for, a
# cache needs no patching, so processes share its pages.
jvm_flags="-XX:+UseSerialGC -Xmx1g -XX:-UsePerfData -XX:+UnlockDiagnosticVMOptions -XX:ArchiveRelocationMode=0
  --enable-native-access=ALL-UNNAMED --sun-misc-unsafe-memory-access=allow"

# run_caravan LAUNCHER JAVA JAR NATIVES SCRIPTS ARGUMENT...
# A node only passes small messages along, so the quick compiler and the small collector serve it best. Only the ciphers
# get the optimizing compiler, without which they cannot use the processor's instructions and run forty times slower.
run_caravan() {
  local launcher=$1 java=$2 jar=$3 natives=$4 scripts=$5
  shift 5
  # Java reads arguments and file names in the locale's encoding, and a service often has none.
  case "${LC_ALL:-${LC_CTYPE:-${LANG:-C}}}" in C | POSIX) export LC_ALL=C.UTF-8 ;; esac
  # A node's sockets must be IPv4 ones for its multicast to work on macOS, and Java decides that before main runs.
  local sockets=
  case "${1:-}" in start | demo) sockets=-Djava.net.preferIPv4Stack=true ;; esac
  local aot= cache=-Xshare:auto
  if wants_aot; then
    case "${CARAVAN_AOT:-} $* " in
      *" --help "* | *" -h "*) ;;
      "make "* | " start "* | " demo "*) make_aot "$java" "$jar" "$natives" "$scripts" ;;
    esac
    aot=$(aot_folder "$java" "$jar")
    [ ! -f "$aot/node.aot" ] || cache=-XX:AOTCache=$aot/node.aot
  fi
  exec "$java" $jvm_flags $sockets -XX:CICompilerCount=2 -Xms32m -Xmn16m \
    -XX:-DisplayVMOutput -XX:CompilerDirectivesFile="$scripts/compiler.json" "$cache" \
    '-Xlog:aot*=off,cds*=off' -Dcaravan.aot="$aot" -Dcaravan.launcher="$launcher" \
    -Dcaravan.natives="$natives" -Dcaravan.scripts="$scripts" ${CARAVAN_JAVA_OPTIONS:-} -jar "$jar" "$@"
}

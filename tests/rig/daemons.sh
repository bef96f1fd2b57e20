# Starts and stops the rig's private Docker daemons. Sourced by scripts/rig.
# A daemon is Docker 29 with the containerd image store, unless its name says otherwise:
#   local     runs on one thread and without seccomp, which makes a container a quarter cheaper, unless RIG_STOCK is set
#   old…      Debian's Docker 20.10, with the classic image store
#   remote…   cannot see this checkout or the folder for temporary files, where the tests' projects are, and has a
#             /var/lib/dockform and an /etc/docker/certs.d of its own
#   …-small   has a disk of 100 MB, which a test may fill
#   …-userns  remaps users, and so has the classic image store
# RIG_STOCK also keeps the daemons' own files on the disk: see fits_memory.

address() { echo "unix://$RUN/$1.sock"; }
namespace() { echo "$(basename "$RUN")-$1"; }
answers() { docker -H "$1" version >/dev/null 2>&1; }

# Prints the socket of a daemon that this machine already runs, if there is one.
machine_daemon() {
  has docker || return 0
  local host
  host=$(docker context inspect --format '{{.Endpoints.docker.Host}}' 2>/dev/null) || return 0
  case $host in
    "unix://$RUN/"*) ;;
    unix://*) if [ -S "${host#unix://}" ] && answers "$host"; then echo "$host"; fi ;;
  esac
}

# Runs its last arguments with empty folders in place of those that hold projects. The daemon's data and programs may lie
# below those, so they are opened first, and put back in view afterwards.
WITHOUT_PROJECTS='set -e; data=$1 programs=$2 checkout=$3 temporary=$4 empty=$5; shift 5
  exec 3<"$data" 4<"$programs"
  mount -t tmpfs none "$checkout"; mount --bind "$empty" "$temporary"; mkdir -p "$data" "$programs"
  mount --no-canonicalize --rbind /proc/self/fd/3 "$data"; mount --no-canonicalize --bind /proc/self/fd/4 "$programs"
  mount --bind "$empty/../mirrors" /var/lib/dockform; mount -t tmpfs none /etc/docker/certs.d
  mount --make-rshared /; cd /; exec "$@" 3<&- 4<&-'

# A daemon flushes its own files several times for each container, which is a sixth of that container's cost. So on a
# machine with 12 GB, the three daemons that all tests share keep those files in memory. Their volumes stay on the disk.
fits_memory() {
  [[ $1 =~ ^(local|remote|old)$ ]] && [ -z "${RIG_STOCK:-}" ] && awk '/^MemTotal/ { exit $2 < 12e6 }' /proc/meminfo
}

# A daemon whose files are in the wrong place starts afresh.
place_files() {
  local folder=$RUN/$1
  if mountpoint -q "$folder/exec"; then
    fits_memory "$1" || stop_daemon "$1"
  elif fits_memory "$1"; then
    stop_daemon "$1"
    mkdir -p "$folder"/{data,exec,volumes}
    mount -t tmpfs -o mode=755 none "$folder/exec"
    mount -t tmpfs -o mode=755 none "$folder/data"
    mkdir "$folder/data/volumes"
    mount --bind "$folder/volumes" "$folder/data/volumes"
  fi
}

start_daemon() {
  local name=$1 host=unix://$RUN/$1.sock netns search=$PATH config= threads= wrapper=()
  netns=$(namespace "$name")
  place_files "$name"
  case $name in
    local) [ -n "${RIG_STOCK:-}" ] || { config='"seccomp-profile": "unconfined", '; threads=1; } ;;
    *-userns) config='"userns-remap": "nobody:nogroup", ' ;;
    *-live) config='"live-restore": true, ' ;;
  esac
  config="{$config"'"default-address-pools": [{"base": "10.200.0.0/13", "size": 24}]}'
  if ! answers "$host" || [ "$config" != "$(cat "$RUN/$name.json")" ]; then
    say "starting Docker daemon $name"
    stop_process "$name"
    # containerd dies with a killed daemon, but until it is reaped the next daemon would wait 10 s for it.
    rm -f "$RUN/$name/exec/containerd/containerd.pid"
    if [[ $name = old* ]]; then search=$SYSTEM_PATH; fi
    if [[ $name = remote* ]]; then
      mkdir -p "$RUN/$name/tmp" "$RUN/$name/mirrors" /var/lib/dockform /etc/docker/certs.d
      wrapper=(unshare --mount sh -c "$WITHOUT_PROJECTS" sh "$RUN" "$NEW_DOCKER" "$REPO" "${TMPDIR:-/tmp}" "$RUN/$name/tmp")
    fi
    if [[ $name = *-small ]] && ! mountpoint -q "$RUN/$name/data"; then
      mkdir -p "$RUN/$name/data"
      truncate -s 100M "$RUN/$name/disk"
      mkfs.ext4 -q -m 0 "$RUN/$name/disk"
      mount -o loop "$RUN/$name/disk" "$RUN/$name/data"
    fi
    if [[ $name = *-userns ]]; then
      # The daemon alone sees these ranges of IDs, so the machine's own files stay as they are.
      printf '%s\n' nobody:3000000:65536 nogroup:3000000:65536 >"$RUN/ranges"
      wrapper=(unshare --mount sh -c 'mount --bind "$0" /etc/subuid && mount --bind "$0" /etc/subgid &&
        mkdir -p /var/lib/dockform && mount -t tmpfs -o mode=755 none /var/lib/dockform && exec "$@"' "$RUN/ranges")
      # Its containers' root must be able to reach their files.
      chmod o+x "$RUN"
    fi
    # A network namespace of its own leaves the machine's firewall untouched.
    if ! nsenter --net="/run/netns/$netns" true 2>/dev/null; then
      ip netns delete "$netns" 2>/dev/null || true
      ip netns add "$netns"
    fi
    ip -n "$netns" link set lo up
    echo "$config" >"$RUN/$name.json"
    PATH=$search GOGC=400 GOMAXPROCS=$threads setsid nsenter --net="/run/netns/$netns" "${wrapper[@]}" dockerd -H "$host" --config-file "$RUN/$name.json" \
      --data-root "$RUN/$name/data" --exec-root "$RUN/$name/exec" --pidfile "$RUN/$name.pid" \
      --containerd-namespace "$netns" --containerd-plugins-namespace "$netns-plugins" \
      </dev/null >"$RUN/$name.log" 2>&1 9>&- &
    for _ in $(seq 300); do answers "$host" && break; sleep 0.2; done
    answers "$host" || { tail -n 20 "$RUN/$name.log" >&2; fail "daemon $name did not start"; }
  fi
  docker -H "$host" image inspect busybox:latest >/dev/null 2>&1 || import_busybox "$host"
}

import_busybox() {
  local root applet
  root=$(mktemp -d)
  chmod 755 "$root"
  mkdir -p "$root"/{bin,etc,root} "$root/var/www"
  mkdir -m 1777 "$root/tmp"
  cp /bin/busybox "$root/bin/busybox"
  for applet in $(/bin/busybox --list); do [ -e "$root/bin/$applet" ] || ln -s busybox "$root/bin/$applet"; done
  printf '%s\n' root:x:0:0::/root:/bin/sh www-data:x:33:33::/var/www:/bin/false nobody:x:65534:65534::/:/bin/false >"$root/etc/passwd"
  printf '%s\n' root:x:0: www-data:x:33: nobody:x:65534: >"$root/etc/group"
  tar -C "$root" -c . | docker -H "$1" import --change 'CMD ["sh"]' --change 'ENV PATH=/bin' - busybox:latest >/dev/null
  rm -rf "$root"
}

stop_process() {
  local pid
  pid=$(cat "$RUN/$1.pid" 2>/dev/null) || return 0
  # A stale file may name a process that is no longer ours.
  if grep -qaF "$RUN/$1.sock" "/proc/$pid/cmdline" 2>/dev/null; then
    kill "$pid"
    for _ in $(seq 300); do grep -qa dockerd "/proc/$pid/cmdline" 2>/dev/null || break; sleep 0.1; done
  fi
  rm -f "$RUN/$1.pid"
}

stop_daemon() {
  [ -d "$RUN/$1" ] || return 0
  say "stopping Docker daemon $1"
  docker -H "unix://$RUN/$1.sock" ps -q 2>/dev/null | xargs -r docker -H "unix://$RUN/$1.sock" kill >/dev/null 2>&1 || true
  stop_process "$1"
  ip netns delete "$(namespace "$1")" 2>/dev/null || true
  awk -v root="$RUN/$1/" 'index($2, root) == 1 { print $2 }' /proc/mounts | sort -r | xargs -r umount -l
  rm -rf "${RUN:?}/$1" "$RUN/$1".{json,log,sock}
}

# Gives a daemon the images dockform-rig-NAME, which hold real software. Sourced by scripts/rig.
# With no image registry at hand, they are made from Debian's packages, and set up like the official images.

# provide_images HOST NAME...
provide_images() {
  local host=$1 name
  shift
  has_image "$host" busybox:latest || logged docker -H "$host" pull busybox:latest
  for name in "$@"; do
    case $host in "unix://$RUN/"*) copy_image "$host" "$name" ;; *) pull_image "$host" "$name" ;; esac
  done
}

# For a daemon of the machine's own, which can reach a registry.
pull_image() {
  local image
  has_image "$1" "dockform-rig-$2" && return 0
  case $2 in
    nginx) image=nginx:1.29-alpine ;;
    postgres) image=postgres:17-alpine ;;
    old-restic) image=restic/restic:0.14.0 ;;
    restic) image=restic/restic:0.18.1 ;;
    node) image=node:22.20.0-alpine ;;
    tar) image=debian:13.1-slim ;;
    traefik) image=traefik:v3.7.1 ;;
    caddy) image=caddy:2.11.2 ;;
  esac
  say "pulling $image"
  logged docker -H "$1" pull "$image"
  logged docker -H "$1" tag "$image" "dockform-rig-$2"
}

# Images are built on the daemon `old`. Elsewhere, what each step leaves behind would slow every list of images down.
copy_image() {
  local builder image=dockform-rig-$2 created
  builder=$(address old)
  start_daemon old
  build_image "$builder" "$2"
  created=$(docker -H "$builder" image inspect --format '{{.Created}}' "$image")
  [ "$(docker -H "$1" image inspect --format '{{.Created}}' "$image" 2>/dev/null)" != "$created" ] || return 0
  docker -H "$builder" save "$image:latest" | logged docker -H "$1" load
}

build_image() {
  case $2 in
    nginx) image_from_packages "$1" nginx nginx ;;
    postgres) image_from_packages "$1" postgres postgresql-15 ;;
    tar) image_from_packages "$1" tar tar bash attr ;;
    old-restic) image_from_packages "$1" old-restic restic openssh-client ca-certificates libstdc++6 ;;
    *) image_from_program "$1" "$2" ;;
  esac
}

# image_from_program HOST NAME: one program, on the libraries of the old-restic image. The Node is the one that runs the tests.
image_from_program() {
  local host=$1 name=$2 path=$REPO/node_modules/node/bin/node folder
  has_image "$host" "dockform-rig-$name" && return 0
  [ "$name" = node ] || path=$(program "$name")
  say "building the $name image"
  folder=$(mktemp -d)
  cp "$path" "$folder/$name"
  printf 'FROM dockform-rig-old-restic\nCOPY %s /bin/\n' "$name" >"$folder/Dockerfile"
  [ "$name" = restic ] || echo 'ENTRYPOINT []' >>"$folder/Dockerfile"
  build "$host" -t "dockform-rig-$name" "$folder"
  rm -rf "$folder"
}

# The classic builder needs no plugin.
build() { DOCKER_BUILDKIT=0 logged docker -H "$1" build --network none "${@:2}"; }

has_image() { docker -H "$1" image inspect "$2" >/dev/null 2>&1; }

# image_from_packages HOST NAME PACKAGE...: the packages' files, with tests/rig/images/NAME built on top of them.
image_from_packages() {
  local host=$1 name=$2 recipe=$REPO/tests/rig/images/$2 version
  shift 2
  version=$(cat "$recipe"/* | cksum | cut -d' ' -f1)
  has_image "$host" "dockform-rig-$name:$version" && return 0
  [ -f "$CACHE/images/$name.tar" ] || unpack_packages "$CACHE/images/$name.tar" "$@"
  say "building the $name image"
  logged docker -H "$host" import "$CACHE/images/$name.tar" "dockform-rig-$name-files"
  build "$host" -t "dockform-rig-$name" -t "dockform-rig-$name:$version" "$recipe"
  logged docker -H "$host" rmi "dockform-rig-$name-files"
}

# unpack_packages ARCHIVE PACKAGE...: a root file system with the packages, all that they depend on, and busybox.
unpack_packages() {
  local archive=$1 work folder package applet
  shift
  say "downloading $*"
  work=$(mktemp -d)
  mkdir -p "$work/debs/partial" "$(dirname "$archive")"
  logged apt-get update
  logged apt-get -y -d --no-install-recommends -o Dir::State::status=/dev/null -o Dir::Cache::archives="$work/debs" \
    -o Debug::NoLocking=1 install busybox "$@"
  for folder in bin sbin lib lib64; do
    mkdir -p "$work/root/usr/$folder"
    ln -s "usr/$folder" "$work/root/$folder"
  done
  for package in "$work"/debs/*.deb; do
    case ${package##*/} in *llvm* | *z3* | *perl* | locales*) continue ;; esac
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$work/root"
  done
  for applet in $("$work/root/bin/busybox" --list); do
    [ -e "$work/root/bin/$applet" ] || [ -L "$work/root/bin/$applet" ] || ln -s busybox "$work/root/bin/$applet"
  done
  mkdir -p "$work"/root/{etc,root,run,var}
  mkdir -p -m 1777 "$work/root/tmp"
  ln -sfn /run "$work/root/var/run"
  printf '%s\n' root:x:0:0::/root:/bin/sh nginx:x:101:101::/:/bin/false postgres:x:70:70::/var/lib/postgresql:/bin/sh \
    nobody:x:65534:65534::/:/bin/false >"$work/root/etc/passwd"
  printf '%s\n' root:x:0: nginx:x:101: postgres:x:70: nogroup:x:65534: >"$work/root/etc/group"
  chmod 755 "$work/root"
  tar -C "$work/root" --exclude=./usr/share/doc --exclude=./usr/share/locale -cf "$archive.part" .
  mv "$archive.part" "$archive"
  rm -rf "$work"
}

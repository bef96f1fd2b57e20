# Installs the rig's tools into $CACHE. Sourced by scripts/rig.

PULUMI_VERSION=3.277.0
PULUMI_MODULE=github.com/pulumi/pulumi/pkg/v3
PYTHON_SDK_VERSION=3.272.0
YAML_HOST_VERSION=1.25.0
OLD_COMPOSE_VERSION=2.20.3
# The programs of today's Docker. They are first on PATH, and Debian's 20.10 has its own on the system's.
NEW_DOCKER_VERSION=29.7.2
NEW_DOCKER=$CACHE/docker-$NEW_DOCKER_VERSION
SYSTEM_PATH=/usr/sbin:/usr/bin:/sbin:/bin

# Prints a program's package on conda-forge, its version, its makers' Go module, and the folder of its main package.
origin_of() {
  case $1 in
    docker) echo docker-cli 29.5.2 ;;
    docker-compose) echo docker-compose 5.5.1 github.com/docker/compose/v5 cmd ;;
    docker-buildx) echo docker-buildx 0.34.1 github.com/docker/buildx cmd/buildx ;;
    sops) echo go-sops 3.13.1 github.com/getsops/sops/v3 cmd/sops ;;
    rclone) echo rclone 1.73.3 github.com/rclone/rclone . ;;
    restic) echo restic 0.18.1 github.com/restic/restic cmd/restic ;;
    caddy) echo caddy 2.11.2 github.com/caddyserver/caddy/v2 cmd/caddy ;;
    actionlint) echo actionlint 1.7.12 github.com/rhysd/actionlint cmd/actionlint ;;
    traefik) echo traefik 3.7.1 ;;
  esac
}

# Prints the path of a program. It comes from conda-forge, or else from this machine, or else from its Go module.
program() {
  local name=$1 package version module main pinned own
  read -r package version module main <<<"$(origin_of "$name")"
  pinned=$CACHE/programs/$name-$version/$name
  if [ -x "$pinned" ]; then
    :
  elif has micromamba; then
    install_from_conda "$package=$version" "$pinned"
  elif own=$(machine_program "$name"); then
    echo "$own"
    return
  elif [ -n "$module" ] && has go; then
    say "building $name $version (a few minutes, once)"
    go_build "$pinned" "$module@v$version" "$main"
  else
    fail "$name is needed. Install it (the tests run on version $version), or install micromamba${module:+ or Go}."
  fi
  with_true_version "$pinned" "$version"
}

machine_program() {
  local folder
  for folder in "$HOME/.docker" /usr/{local/,}{lib,libexec}/docker; do
    [ -x "$folder/cli-plugins/$1" ] && echo "$folder/cli-plugins/$1" && return
  done
  PATH=${PATH//$BIN:/} command -v "$1"
}

# These programs are single files that need no other package.
install_from_conda() {
  say "installing $1"
  local prefix=$CACHE/conda
  rm -rf "$prefix"
  logged micromamba create --yes --no-deps --prefix "$prefix" --override-channels --channel conda-forge "$1"
  mkdir -p "$(dirname "$2")"
  cp "$prefix/bin/$(basename "$2")" "$2.part"
  mv "$2.part" "$2"
  rm -rf "$prefix"
}

# Builds of Docker's plugins by others call themselves "dev" or "v0.0.0", which Compose refuses of buildx. So this prints
# the path of a script that stands in for such a plugin, and corrects that one answer. It is Perl, because a shell would
# change the variables that the plugin gets, such as PWD.
with_true_version() {
  local plugin=$1 script=$1-with-version
  [[ ${plugin##*/} = docker-* ]] || { echo "$plugin"; return; }
  if [ ! -x "$script" ]; then
    printf '%s\n' '#!/usr/bin/perl' "my (\$plugin, \$version) = (q{$plugin}, q{$2});" \
      'exec $plugin, @ARGV unless "@ARGV" =~ /^(docker-cli-plugin-metadata|(\w+ )?version)\b/;' \
      'open my $answer, "-|", $plugin, @ARGV or die $!;' \
      'print s/^dev$/$version/r =~ s/\bdev\b|v0\.0\.0\+unknown/v$version/r for <$answer>;' >"$script"
    chmod +x "$script"
  fi
  echo "$script"
}

# link_program FOLDER NAME...
link_program() {
  local folder=$1 name path
  shift
  mkdir -p "$folder"
  for name in "$@"; do
    path=$(program "$name")
    [ "$(readlink "$folder/$name")" = "$path" ] || ln -sf "$path" "$folder/$name"
  done
}

install_packages() {
  local missing=() package
  for package in "$@"; do dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] && has apt-get || fail "no Docker daemon answers. Start one, or run as root on Debian to install: ${missing[*]}"
  say "installing ${missing[*]}"
  logged apt-get update
  # RUNLEVEL=1 keeps the packages from starting their own daemons.
  logged env RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
}

install_node_modules() {
  [ "$REPO/node_modules/.package-lock.json" -nt "$REPO/package-lock.json" ] && return 0
  say "installing npm packages"
  # No headers are there, so ssh2's optional add-ons are skipped, and node-gyp downloads none.
  (cd "$REPO" && npm_config_nodedir=$RUN logged npm ci)
  touch "$REPO/node_modules/.package-lock.json"
}

# They are kept out of package.json, because `pulumi package add` downloads the plugin of each SDK that is listed there.
install_example_sdks() {
  [ ! -d "$REPO/node_modules/@pulumi/hcloud" ] || return 0
  say "installing the SDKs that the examples use"
  (cd "$REPO" && logged npm install --no-save --ignore-scripts @pulumi/hcloud@1.41.0 @pulumi/tls@5.6.1)
}

ships() {
  has pulumi && [ -x "$(dirname "$(realpath "$(command -v pulumi)")")/$1" ]
}

# A Pulumi that is built from its Go module comes without language hosts.
install_yaml_host() {
  ships pulumi-language-yaml || has pulumi-language-yaml && return 0
  has go || fail "Pulumi's YAML language host is needed. Install Pulumi, or install Go."
  say "building Pulumi's YAML language host $YAML_HOST_VERSION (about 2 minutes, once)"
  go_build "$BIN/pulumi-language-yaml" "github.com/pulumi/pulumi-yaml@v$YAML_HOST_VERSION" cmd/pulumi-language-yaml
}

# Neither conda-forge nor Debian has a Compose this old. Without Go, the tests that need it are skipped.
OLD_COMPOSE=$CACHE/programs/docker-compose-$OLD_COMPOSE_VERSION/docker-compose
install_old_compose() {
  [ ! -x "$OLD_COMPOSE" ] && has go || return 0
  say "building Compose $OLD_COMPOSE_VERSION (about 2 minutes, once)"
  local module=github.com/docker/compose/v2
  go_build "$OLD_COMPOSE" "$module@v$OLD_COMPOSE_VERSION" cmd "" "-X $module/internal.Version=v$OLD_COMPOSE_VERSION"
}

install_pulumi() {
  has pulumi && return 0
  has go || fail "Pulumi is needed. Install it, or install Go."
  say "building Pulumi $PULUMI_VERSION (about 5 minutes, once)"
  build_with_pulumi "$BIN/pulumi" "$PULUMI_MODULE/cmd/pulumi"
}

# build_with_pulumi FILE PACKAGE|SOURCE: Pulumi's own go.mod names folders of its repository, so it is built as a
# dependency of an empty module.
build_with_pulumi() (
  rm -rf "$CACHE/build"
  mkdir "$CACHE/build"
  cd "$CACHE/build"
  logged go mod init rig
  logged go mod edit -require "$PULUMI_MODULE@v$PULUMI_VERSION" -tool "$PULUMI_MODULE/cmd/pulumi" \
    -replace github.com/atotto/clipboard=github.com/tgummerer/clipboard@v0.0.0-20241001131231-d02d263e614e
  CGO_ENABLED=0 logged go build -mod=mod -o "$1" \
    -ldflags "-s -w -X github.com/pulumi/pulumi/sdk/v3/go/common/version.Version=v$PULUMI_VERSION" "$2"
)

# Pulumi's SDK for Python, a type checker, and the generator of SDKs. Without Go or Python, their tests are skipped.
PYTHON_TOOLS=$CACHE/python-$PYTHON_SDK_VERSION
install_python_tools() {
  [ ! -x "$PYTHON_TOOLS/bin/python-sdk" ] && has go && python3 -c 'import ensurepip' 2>/dev/null || return 0
  say "installing Pulumi's SDK for Python $PYTHON_SDK_VERSION (about 2 minutes, once)"
  logged python3 -m venv --clear "$PYTHON_TOOLS"
  logged "$PYTHON_TOOLS/bin/pip" install "pulumi==$PYTHON_SDK_VERSION" parver mypy
  build_with_pulumi "$PYTHON_TOOLS/bin/python-sdk" "$REPO/tests/rig/python-sdk.go"
}

install_new_docker() {
  [ -x "$NEW_DOCKER/dockerd" ] && return 0
  has go || fail "Go is needed to build Docker $NEW_DOCKER_VERSION. Install it, or start a Docker daemon of this machine's own."
  install_packages gcc libc6-dev libseccomp-dev pkg-config
  say "building Docker $NEW_DOCKER_VERSION, containerd and runc (about 5 minutes, once)"
  local moby=github.com/moby/moby/v2 name
  # Debian's runc fails on this Docker's time namespaces. Linking it statically makes a container a tenth cheaper.
  CGO_ENABLED=1 go_build "$NEW_DOCKER/runc" github.com/opencontainers/runc@v1.5.3 . seccomp,netgo,osusergo \
    "-linkmode external -extldflags -static"
  for name in containerd containerd-shim-runc-v2; do
    go_build "$NEW_DOCKER/$name" github.com/containerd/containerd/v2@v2.4.2 "cmd/$name" no_btrfs,no_devmapper,no_zfs,no_cri
  done
  for name in docker-proxy dockerd; do
    go_build "$NEW_DOCKER/$name" "$moby@v2.0.0-beta.21" "cmd/$name" exclude_graphdriver_btrfs,no_libnftables \
      "-X $moby/dockerversion.Version=$NEW_DOCKER_VERSION"
  done
}

# go_build FILE MODULE@VERSION FOLDER [TAGS] [LINKER FLAGS]: builds with the versions that the module's own go.mod pins.
go_build() {
  local source
  logged go -C / mod download "$2"
  source=$(go -C / list -m -f '{{.Dir}}' "$2")
  CGO_ENABLED=${CGO_ENABLED:-0} logged go -C "$source" build -mod=readonly -buildvcs=false -tags "${4:-}" \
    -ldflags "-s -w ${5:-}" -o "$1.part" "./$3"
  mv "$1.part" "$1"
}

logged() {
  "$@" >"$RUN/step.log" 2>&1 || { tail -n 30 "$RUN/step.log" >&2; fail "failed: $*"; }
}

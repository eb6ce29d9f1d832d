#!/bin/bash
# Builds the image `callweave`, with Docker if its engine answers, and otherwise with buildah.
# If buildah can pull no image either, a base like the official one is made by debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."

if docker info >/dev/null 2>&1; then
  exec docker build -f docker/Dockerfile -t callweave .
fi
if ! command -v buildah >/dev/null; then
  echo "Neither a Docker engine nor buildah was found: apt-get install buildah debootstrap" >&2
  exit 1
fi
export BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot} STORAGE_DRIVER=${STORAGE_DRIVER:-vfs}

base=localhost/callweave-base
official=docker.io/library/$(sed -n 's/^FROM //p' docker/Dockerfile)
if ! buildah inspect --type image $base >/dev/null 2>&1; then
  if [[ ${BASE:-} != debootstrap ]] && buildah pull --quiet --retry 0 "$official"; then
    base=$official
  else
    root=$(mktemp -d)
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$root"
    chroot "$root" sh -c 'chmod 755 / && python3 -m venv /usr/local && apt-get clean'
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$root" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet --rm "$container" $base
    rm -rf "$root"
  fi
fi

# This machine's certificates are lent to the build, for a package mirror, and stay out of the image.
lent=()
if [[ -f ${SSL_CERT_FILE:-} ]]; then
  lent=(--volume "$SSL_CERT_FILE:/run/lent.crt:ro" --build-arg CERTIFICATES=/run/lent.crt)
fi
buildah build --pull-never --from "$base" "${lent[@]}" \
  --ignorefile docker/Dockerfile.dockerignore -f docker/Dockerfile -t callweave .
buildah images

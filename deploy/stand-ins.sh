#!/usr/bin/env bash
# Make stand-ins for the two public base images from Debian's packages, for a machine that cannot pull images.
# Needs root and debootstrap. DEBIAN_MIRROR, if set, says where the packages come from.
set -euo pipefail

python_image=gridflock-stand-in-python:1
mosquitto_image=gridflock-stand-in-mosquitto:1

if ! docker image inspect "$python_image" "$mosquitto_image" >/dev/null 2>&1; then
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root" "$root.log"' EXIT
    chmod 755 "$root"
    echo "Making the stand-in base images, which takes a few minutes" >&2
    # In a mount namespace of its own, so that an interrupted run leaves nothing mounted.
    unshare --mount debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates,mosquitto,mosquitto-clients \
        bookworm "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$root.log" 2>&1 || { tail -n 30 "$root.log" >&2; exit 1; }
    # Nothing that names this machine or its mirror goes into an image.
    rm -rf "$root"/var/cache/apt "$root"/var/lib/apt/lists "$root"/var/log/* "$root"/usr/share/{doc,man,locale} \
        "$root"/etc/{apt/sources.list,resolv.conf,hostname}
    ln -s /usr/bin/python3 "$root/usr/local/bin/python"
    tar -C "$root" -c . | docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' - "$python_image" >&2
    docker tag "$python_image" "$mosquitto_image"
fi

echo "export PYTHON_IMAGE=$python_image MOSQUITTO_IMAGE=$mosquitto_image"

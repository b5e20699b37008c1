#!/usr/bin/env bash
# Run tests/compose on the Docker engine of this machine, and remove all that they started. Arguments go to pytest.
# Needs root, debootstrap, iptables and nsenter. With PYTHON_IMAGE and MOSQUITTO_IMAGE set, it uses those images.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PATH:/usr/sbin"

for program in docker iptables nsenter; do
    command -v "$program" >/dev/null || { echo "test-compose needs $program" >&2; exit 1; }
done
docker info >/dev/null

export GRIDFLOCK_TEST_PROJECT="gridflock-test-$$"
scratch=$(mktemp -d)
stages() { docker images --quiet --no-trunc --filter dangling=true --filter label=gridflock.stage; }
stages >"$scratch/stages"

clean_up() {
    set +e
    [ -z "${server:-}" ] || kill "$server"
    local ours="name=^/?$GRIDFLOCK_TEST_PROJECT-"
    docker ps --all --quiet --filter "$ours" | xargs -r docker rm --force --volumes
    docker network ls --quiet --filter "$ours" | xargs -r docker network rm
    docker volume ls --quiet --filter "$ours" | xargs -r docker volume rm
    docker images --format '{{.Repository}}' "$GRIDFLOCK_TEST_PROJECT-*" | xargs -r docker rmi
    stages | grep -v -x -F -f "$scratch/stages" | xargs -r docker rmi
    rm -rf "$scratch"
} >/dev/null
trap clean_up EXIT
trap 'exit 130' INT TERM

if [ -z "${PYTHON_IMAGE:-}" ] || [ -z "${MOSQUITTO_IMAGE:-}" ]; then
    images=$(bash deploy/stand-ins.sh)
    eval "$images"
fi

# pip fetches the wheels out here, with whatever mirror and certificates this machine has. The build sees
# only a mirror on loopback, and checks the locked hashes itself.
.venv/bin/python -m pip download --quiet --dest "$scratch/wheels" --python-version 3.11 --only-binary :all: \
    --no-deps --require-hashes -r requirements.txt
port=$(.venv/bin/python -c 'from tests.support import free_port; print(free_port())')
.venv/bin/python -m http.server "$port" --bind 127.0.0.1 --directory "$scratch/wheels" >/dev/null 2>&1 &
server=$!

env -u PIP_INDEX_URL -u PIP_EXTRA_INDEX_URL -u PIP_TRUSTED_HOST \
    PIP_FIND_LINKS="http://127.0.0.1:$port/" PIP_NO_INDEX=1 GRIDFLOCK_BUILD_NETWORK=host GRIDFLOCK_NO_SKIPS=1 \
    .venv/bin/python -m pytest tests/compose -m compose --timeout 900 "$@"

# One image for every Gridflock service.
ARG PYTHON_IMAGE=python:3.11.13-slim-bookworm

# A mirror's settings exist in this stage alone, so the image holds no trace of them.
FROM ${PYTHON_IMAGE} AS packages
LABEL gridflock.stage=packages
ARG PIP_INDEX_URL PIP_EXTRA_INDEX_URL PIP_TRUSTED_HOST PIP_FIND_LINKS PIP_NO_INDEX
COPY requirements.txt /tmp/
RUN python -m venv /opt/venv \
 && /opt/venv/bin/pip install --quiet --no-cache-dir --disable-pip-version-check --only-binary :all: \
        --require-hashes -r /tmp/requirements.txt

FROM ${PYTHON_IMAGE}
LABEL gridflock.stage=services
# One thread for linear algebra: the arrays are small, and many services share the cores.
ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/opt/gridflock PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 \
    GRIDFLOCK_STATE=/data/state
WORKDIR /data
ENTRYPOINT ["gridflock"]
COPY --from=packages /opt/venv /opt/venv
COPY gridflock /opt/gridflock/gridflock
# A new volume takes the owner of the folder that it covers. So no service needs root, not even the first.
ARG CREDENTIALS
RUN python -m compileall -q /opt/gridflock && chmod -R a+rX /opt/gridflock \
 && printf '#!/bin/sh\nexec python -P -m gridflock "$@"\n' > /opt/venv/bin/gridflock \
 && chmod 755 /opt/venv/bin/gridflock \
 && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp gridflock \
 && install -d -o 10001 -g 10001 /data /secrets \
 && for holder in $CREDENTIALS; do install -d -m 700 -o 10001 -g 10001 "/secrets/$holder"; done
USER 10001:10001

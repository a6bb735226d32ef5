# Build from the repository's root with `make image`, which tags it with the package's version.
# Any Debian-like base will do whose python3 is 3.11 and has the venv module.
ARG BASE=python:3.11.13-slim-bookworm

# The two secrets are optional. They give pip a mirror and the certificates to trust, and leave
# nothing in the image.
FROM ${BASE} AS wheel
WORKDIR /src
COPY docker/build-requirements.txt ./
RUN --mount=type=secret,id=pip,target=/etc/pip.conf --mount=type=secret,id=certificates \
    python3 -m venv /opt/build \
 && /opt/build/bin/pip install --no-cache-dir --no-deps --only-binary :all: -r build-requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY omicsmed omicsmed
RUN /opt/build/bin/hatchling build --target wheel

FROM ${BASE}
# The dependencies come first, so that a change to the source does not install them again.
COPY docker/requirements.txt /opt/omicsmed/
RUN --mount=type=secret,id=pip,target=/etc/pip.conf --mount=type=secret,id=certificates \
    python3 -m venv /opt/omicsmed \
 && /opt/omicsmed/bin/pip install --no-cache-dir --no-deps --only-binary :all: \
    -r /opt/omicsmed/requirements.txt
# A volume mounted on /state takes this mode, so any uid can use it.
RUN useradd --uid 10001 --user-group --home-dir /state --no-create-home omicsmed \
 && install -d -m 1777 /state /studies /results
# Python must not prefer the packages in a home folder that Apptainer has mounted.
ENV PATH=/opt/omicsmed/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false

COPY --from=wheel /src/dist /tmp/build
COPY docker/compile_kernels.py /tmp/build/
# The compiled kernels stay beside the installed source, where any uid can read them.
RUN pip install --no-cache-dir --no-deps --no-index /tmp/build/*.whl \
 && pip check \
 && HOME=/tmp/build python /tmp/build/compile_kernels.py \
 && rm -r /tmp/build
COPY docker/entrypoint.sh /usr/local/bin/omicsmed-entrypoint
COPY docker/healthy.py /usr/local/bin/omicsmed-healthy
RUN chmod 755 /usr/local/bin/omicsmed-*
USER 10001:10001
WORKDIR /state
ENTRYPOINT ["omicsmed-entrypoint"]
CMD ["omicsmed", "--help"]

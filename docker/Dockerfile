# Build from the repository's root: docker build -f docker/Dockerfile -t omicsmed:0.1.0 .
# Any Debian-like base will do whose python3 is 3.11 and has the venv module.
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY docker/requirements.txt docker/build-requirements.txt ./
RUN python3 -m venv /opt/omicsmed \
 && /opt/omicsmed/bin/pip install --no-deps --only-binary :all: -r requirements.txt
RUN python3 -m venv /opt/build \
 && /opt/build/bin/pip install --no-deps --only-binary :all: -r build-requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY omicsmed omicsmed
RUN /opt/build/bin/hatchling build --target wheel \
 && /opt/omicsmed/bin/pip install --no-deps dist/*.whl \
 && /opt/omicsmed/bin/pip check

FROM ${BASE}
COPY --from=build /opt/omicsmed /opt/omicsmed
COPY docker/entrypoint.sh /usr/local/bin/omicsmed-entrypoint
# A volume mounted on /state takes this mode, so any uid can use it.
RUN chmod 755 /usr/local/bin/omicsmed-entrypoint \
 && useradd --uid 10001 --user-group --home-dir /state --no-create-home omicsmed \
 && install -d -m 1777 /state /studies /results
# Python must not prefer the packages in a home folder that Apptainer has mounted.
ENV PATH=/opt/omicsmed/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false
USER 10001:10001
WORKDIR /state
ENTRYPOINT ["omicsmed-entrypoint"]
CMD ["omicsmed", "--help"]

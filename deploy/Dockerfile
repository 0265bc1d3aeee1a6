# One image for the four services and for NATS, whose server is one of the pinned packages.
# Build from the repository's root: docker build -f deploy/Dockerfile -t gridcarve:1.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY requirements/run.txt ./
RUN python -m venv /opt/gridcarve \
    && /opt/gridcarve/bin/pip install --no-cache-dir --no-deps --require-hashes --requirement run.txt
COPY pyproject.toml LICENSE CREDITS.md ./
COPY services services
RUN /opt/gridcarve/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/gridcarve /opt/gridcarve
COPY deploy/make-credentials /usr/local/bin/
# A new volume takes the owner of the folder that it covers.
RUN install -d -o 65534 -g 65534 -m 700 /data \
    /credentials/nats /credentials/bus /credentials/gateway /credentials/client /credentials/grafana
ENV PATH=/opt/gridcarve/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
# nobody, as in Prometheus's image, which reads a credential that this one writes.
USER 65534:65534
EXPOSE 50051 9464
CMD ["gridcarve", "--help"]

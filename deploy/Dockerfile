# Build from the checkout's root:  docker build -f deploy/Dockerfile -t dgrf .
# The targets are dgrf (the default), gpu, and store (SeaweedFS, for docker-compose.yml).

FROM python:3.12-slim AS base
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
RUN useradd --uid 1000 --create-home dgrf
WORKDIR /home/dgrf

FROM base AS store
COPY --from=chrislusf/seaweedfs:4.18 /usr/bin/weed /usr/local/bin/weed
RUN install -d -o dgrf -g dgrf /data
USER 1000:1000
CMD ["weed", "version"]

FROM base AS installed
COPY . /opt/dgrf
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/opt/dgrf[s3]"
# These kernels serve any user, on any processor with AVX2 if the image is built on one.
ENV DGRF_PRECOMPILED=/opt/dgrf-kernels
RUN python /opt/dgrf/deploy/precompile.py "$DGRF_PRECOMPILED"
# The installation is read-only to the user, so any further kernels are kept at home.
ENV NUMBA_CACHE_DIR=/home/dgrf/.cache/numba

FROM installed AS gpu
# This extra brings CUDA's libraries, so the host needs only its driver.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/opt/dgrf[cuda12]"
USER 1000:1000
CMD ["dgrf", "doctor"]

FROM installed AS dgrf
USER 1000:1000
CMD ["dgrf", "--help"]

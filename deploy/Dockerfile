# From the repository's root: docker build -f deploy/Dockerfile -t repstream:0.1.0 .
# To lock the base too, add --build-arg BASE=python:3.12-slim@sha256:DIGEST
ARG BASE=python:3.12-slim
FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml README.md requirements.lock ./
COPY scripts/wheel_hook.py scripts/compile_kernels.py scripts/
COPY stream stream
# Installing compiles the kernels, so a container starts with them ready.
# The lock also binds the packages that build them.
RUN python -m venv /opt/tools \
 && /opt/tools/bin/pip install --no-cache-dir --constraint requirements.lock uv \
 && python -m venv --without-pip /opt/repstream \
 && /opt/tools/bin/uv pip install --python /opt/repstream/bin/python --no-cache --compile-bytecode \
      --constraint requirements.lock --build-constraint requirements.lock '.[registry]'

FROM ${BASE}
COPY --from=build /opt/repstream /opt/repstream
# The cache is for a processor that is too old for those kernels, and compiles its own.
ENV PATH=/opt/repstream/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/kernels \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["repstream"]
CMD ["worker"]

# From the repository's root: docker build -f deploy/Dockerfile -t repstream:0.1.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md requirements.lock ./
COPY scripts/wheel_hook.py scripts/compile_kernels.py scripts/
COPY stream stream
# Installing compiles the kernels, so a container starts with them ready.
RUN python -m venv --without-pip /opt/repstream \
 && python -m pip --python /opt/repstream/bin/python install --no-cache-dir --constraint requirements.lock '.[registry]'

FROM python:3.12-slim
COPY --from=build /opt/repstream /opt/repstream
# The cache is for a processor that is too old for those kernels, and compiles its own.
ENV PATH=/opt/repstream/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/kernels \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["repstream"]
CMD ["worker"]

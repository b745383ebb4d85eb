# For NVIDIA hosts, whose container toolkit supplies the driver. It also runs with no GPU.
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=cuda12,cluster
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
COPY . /source
RUN python -m venv /opt/kronscale && /opt/kronscale/bin/pip install --no-cache-dir \
    --config-settings=cmake.define.KS_INSTRUCTION_SETS=ON "/source[$EXTRAS]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/kronscale /opt/kronscale
COPY bench /opt/bench
# CuPy needs a folder that it can write to, whichever user the container runs as.
# Some Kubernetes hosts mount the driver under /usr/local/nvidia.
ENV PATH=/opt/kronscale/bin:$PATH \
    CUPY_CACHE_DIR=/tmp/cupy \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib:/usr/local/nvidia/lib64 \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN useradd --create-home --uid 1000 kronscale
USER 1000
WORKDIR /home/kronscale
ENTRYPOINT ["kronscale"]
CMD ["doctor"]

FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md gridrisk.py /src/
COPY models /src/models
COPY adapters /src/adapters
COPY monitor /src/monitor
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[postgres,xlsx]' \
    && useradd --system --create-home --home-dir /var/lib/gridrisk gridrisk
USER gridrisk
WORKDIR /var/lib/gridrisk
# The installed package is read-only to this user, so compiled kernels are kept with the state.
ENV NUMBA_CACHE_DIR=/var/lib/gridrisk/numba
CMD ["gridrisk", "serve"]

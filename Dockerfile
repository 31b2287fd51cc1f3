FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/tailcap \
    && /opt/tailcap/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
# The kernels are compiled for the processor that runs them, so at first start and not here. A volume keeps them.
ENV PATH=/opt/tailcap/bin:$PATH \
    TAILCAP_CACHE_DIR=/var/cache/tailcap \
    TAILCAP_DATA=/var/lib/tailcap
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/tailcap tailcap \
    && install -d -o tailcap -g tailcap /var/cache/tailcap /var/lib/tailcap
COPY --from=build /opt/tailcap /opt/tailcap
USER 10001
WORKDIR /var/lib/tailcap
EXPOSE 8000
ENTRYPOINT ["tailcap"]
# It listens beyond loopback, so it needs a key: set TAILCAP_API_KEY.
CMD ["serve", "--host", "0.0.0.0"]

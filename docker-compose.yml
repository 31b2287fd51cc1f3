# Set TAILCAP_API_KEY and POSTGRES_PASSWORD, here in a .env file or in the environment, then: docker compose up --build
# For more workers: docker compose up --scale worker=4
name: tailcap

x-tailcap: &tailcap
  build: .
  init: true
  environment: &environment
    TAILCAP_DATABASE_URL: postgresql://tailcap@postgres/tailcap
    TAILCAP_REDIS_URL: redis://redis
    # Not in the URL, where some characters would need escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

x-long-running: &long-running
  <<: *tailcap
  restart: unless-stopped
  # Longer than the 20 seconds that it may take to drain.
  stop_grace_period: 30s
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  migrate:
    <<: *tailcap
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *long-running
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *environment
      TAILCAP_API_KEY: ${TAILCAP_API_KEY:?choose a long random key}
    # The API speaks plain HTTP. Let other machines in through a proxy that adds TLS.
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *long-running
    command: [worker]
    volumes: ["kernels:/var/cache/tailcap"]
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tailcap
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["store:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new store listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tailcap]
      interval: 2s
      retries: 30

  redis:
    image: redis:7
    restart: unless-stopped
    # It carries only the ids of jobs and may be lost at any time, so it saves nothing.
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  store:
  kernels:

# Prefect on PostgreSQL, the flow runner, and a dask cluster over TLS. docs/operations.md has the steps.
# Passwords and GMXB_ settings come from a .env file beside this one, which git ignores.
name: gmxb

x-gmxb: &gmxb
  image: gmxb
  pull_policy: never
  init: true
  restart: unless-stopped

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  prefect:
    <<: *gmxb
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set PREFECT_PASSWORD in .env}
      PREFECT_UI_API_URL: /api
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: database
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD in .env}
    ports: ["${UI_ADDRESS:-127.0.0.1}:4200:4200"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 36
    depends_on:
      database: {condition: service_healthy}

  certificates:
    <<: *gmxb
    restart: "no"
    command: sh -c "test -f /tls/ca.pem || gmxb certificates /tls"
    volumes: ["tls:/tls"]

  scheduler:
    <<: *gmxb
    command: >-
      dask scheduler --host tls://0.0.0.0 --port 8786 --preload pipeline.worker
      --tls-ca-file /tls/ca.pem --tls-cert /tls/scheduler.pem --no-dashboard --dashboard-address 127.0.0.1:0
    volumes: ["tls:/tls:ro"]
    depends_on:
      certificates: {condition: service_completed_successfully}

  worker:   # one core each: docker compose up --scale worker=16
    <<: *gmxb
    command: >-
      dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 0 --preload pipeline.worker
      --tls-ca-file /tls/ca.pem --tls-cert /tls/worker.pem --no-dashboard --dashboard-address 127.0.0.1:0
    volumes: ["tls:/tls:ro"]
    deploy: {replicas: 2}
    depends_on: [scheduler]

  runner:
    <<: *gmxb
    command: gmxb serve --scheduler tls://scheduler:8786 --tls /tls
    env_file: [.env]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set PREFECT_PASSWORD in .env}
      GMXB_RUN_FILE: ${GMXB_RUN_FILE:-/inputs/run.yaml}
      GMXB_RESULTS: ${GMXB_RESULTS:-/results}
      GMXB_REPORTS_HOST: 0.0.0.0
      GMXB_REPORTS_PORT: "4201"
    ports: ["${UI_ADDRESS:-127.0.0.1}:4201:4201"]   # the reports; only this and the UI are published
    volumes: ["tls:/tls:ro", "./inputs:/inputs:ro", "./results:/results"]
    depends_on:
      prefect: {condition: service_healthy}
      scheduler: {condition: service_started}

volumes:
  database:
  tls:

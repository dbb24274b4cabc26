# Prefect on PostgreSQL, a Dask cluster and S3 storage. See docs/deployment.md.
# It needs infra/.env with POSTGRES_PASSWORD, S3_PASSWORD and S3_READER_PASSWORD, and
# infra/nmri.toml.
# Ports are published on loopback only, unless BIND says otherwise. Prefect then has no login.

x-nmri: &nmri
  image: nmri
  build:
    context: ..
    dockerfile: infra/Dockerfile
  restart: unless-stopped

x-prefect: &prefect
  PREFECT_API_URL: http://server:4200/api

x-storage: &storage
  AWS_ENDPOINT_URL: http://s3:9000
  AWS_ACCESS_KEY_ID: nmri
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?set it in infra/.env}
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-settings: &settings
  type: bind
  source: ./nmri.toml
  target: /home/nmri/nmri.toml
  read_only: true
  bind: {create_host_path: false}  # or a missing file would become an empty folder

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "prefect"]
      interval: 5s
      retries: 30

  server:
    <<: *nmri
    command: prefect server start --host 0.0.0.0
    environment:
      # In parts, since a password with @ or / in it would break a URL.
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["${BIND:-127.0.0.1}:4200:4200"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  s3:
    image: ${S3_IMAGE:-chrislusf/seaweedfs:4.18}
    restart: unless-stopped
    entrypoint: ["sh", "/seaweedfs.sh"]
    working_dir: /data
    stop_grace_period: 1m
    environment:
      S3_PASSWORD: ${S3_PASSWORD}
      S3_READER_PASSWORD: ${S3_READER_PASSWORD:?set it in infra/.env, and not to S3_PASSWORD}
      S3_BIND: 0.0.0.0  # within the container, where the others have to reach it
    volumes: ["s3:/data", "./seaweedfs.sh:/seaweedfs.sh:ro"]
    ports: ["${BIND:-127.0.0.1}:9000:9000"]

  bucket:
    <<: *nmri
    restart: "no"
    command: python /opt/nmri/infra/make_bucket.py nmri
    environment: *storage
    depends_on: [s3]

  scheduler:
    <<: *nmri
    command: dask scheduler --no-dashboard

  # More of them: docker compose up --scale worker=8
  worker:
    <<: *nmri
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    environment:
      <<: [*prefect, *storage]
      # Workers read a source in S3, and never write.
      AWS_ACCESS_KEY_ID: nmri-reader
      AWS_SECRET_ACCESS_KEY: ${S3_READER_PASSWORD}
    deploy:
      replicas: 2
    depends_on: [scheduler]

  deploy:
    <<: *nmri
    restart: "no"
    command: nmri deploy
    environment:
      <<: *prefect
      ALERT_WEBHOOK_URL: ${ALERT_WEBHOOK_URL:-}
    volumes: [*settings]  # for keep_days
    depends_on:
      server: {condition: service_healthy}

  flow:
    <<: *nmri
    command: prefect worker start --pool nmri --limit 8 --install-policy never
    environment:
      <<: [*prefect, *storage]
      NMRI_STORE: s3://nmri/store
      NMRI_SCHEDULER: tcp://scheduler:8786
      ES_OAUTH2__REFRESH_TOKEN: ${ES_OAUTH2__REFRESH_TOKEN:-}
      EARTHDATA_USERNAME: ${EARTHDATA_USERNAME:-}
      EARTHDATA_PASSWORD: ${EARTHDATA_PASSWORD:-}
    volumes: [*settings]
    depends_on:
      deploy: {condition: service_completed_successfully}
      bucket: {condition: service_completed_successfully}
      worker: {condition: service_started}

volumes:
  postgres:
  s3:

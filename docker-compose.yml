# A Dask cluster, an S3 store and one job, on one machine. docs/clusters.md explains it.
#
#   docker compose run --rm job
name: dgrf

x-service: &service
  image: dgrf:local
  build: { context: ., dockerfile: deploy/Dockerfile, target: dgrf }
  user: "1000:1000"
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    # Placeholders for a store that only this machine can reach. Set your own in a .env file.
    AWS_ACCESS_KEY_ID: ${DGRF_S3_KEY:-placeholder-key}
    AWS_SECRET_ACCESS_KEY: ${DGRF_S3_SECRET:-placeholder-secret}
    AWS_ENDPOINT_URL: http://store:8333
    AWS_EC2_METADATA_DISABLED: "true"

services:
  store:
    <<: *service
    image: dgrf-store:local
    build: { context: ., dockerfile: deploy/Dockerfile, target: store }
    command:
      - weed
      - server
      - -dir=/data
      - -ip=127.0.0.1 # only S3, which asks for the keys, is open to the other containers
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
      - -s3
      - -s3.ip.bind=store
      - -s3.port=8333
      - -s3.port.iceberg=0
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["store:/data"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://store:8333/healthz')"]
      interval: 2s
      retries: 30

  bucket:
    <<: *service
    command: [python, -c, "import s3fs; s = s3fs.S3FileSystem(); s.exists('fields') or s.mkdir('fields')"]
    depends_on:
      store: { condition: service_healthy }

  scheduler:
    <<: *service
    command: [dask, scheduler, --host=scheduler, --port=8786, "--dashboard-address=scheduler:8787"]
    ports: ["127.0.0.1:8786:8786"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://scheduler:8787/health')"]
      interval: 2s
      retries: 30

  worker: &worker
    <<: *service
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=2GB, --no-dashboard]
    deploy:
      replicas: ${DGRF_WORKERS:-2}
    restart: unless-stopped
    depends_on:
      scheduler: { condition: service_healthy }

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    image: dgrf-gpu:local
    build: { context: ., dockerfile: deploy/Dockerfile, target: gpu }
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=2, --memory-limit=8GB, --no-dashboard]
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: 1, capabilities: [gpu] }]

  job:
    <<: *service
    command: [dgrf, run, "/jobs/${DGRF_JOB:-job.toml}", "--scheduler=tcp://scheduler:8786", --wait=300]
    volumes: ["${DGRF_JOBS:-./deploy}:/jobs:ro"]
    depends_on:
      bucket: { condition: service_completed_successfully }
      worker: { condition: service_started }

volumes:
  store:

x-service: &service
  init: true
  restart: unless-stopped
  read_only: true
  # Batches wait here. It is on disk, since a tmpfs would count them as memory.
  volumes: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than the time limit of a request, so that a stop finishes those in flight.
  stop_grace_period: 310s

# With no `image`, each service's build has a tag of its own. Builds that share one race for it.
x-cluster-service: &cluster-service
  <<: *service
  profiles: [cluster]
  build:
    context: .
    args: {EXTRAS: "[cluster]"}
  networks: [cluster]

services:
  smilecal:
    <<: *service
    build: .
    image: smilecal
    environment: [SMILECAL_API_KEYS, SMILECAL_CORS_ORIGINS]
    ports: ["127.0.0.1:8000:8000"]

  # docker compose --profile cluster up --build api scheduler worker
  api:
    <<: *cluster-service
    environment: [SMILECAL_API_KEYS, SMILECAL_CORS_ORIGINS, "SMILECAL_SCHEDULER=tcp://scheduler:8786"]
    networks: [default, cluster]
    ports: ["127.0.0.1:8001:8000"]

  scheduler:
    <<: *cluster-service
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]
    healthcheck: {disable: true}

  worker:
    <<: *cluster-service
    command: [worker, --scheduler, "tcp://scheduler:8786"]
    healthcheck: {disable: true}
    deploy: {replicas: 2}

networks:
  # Whoever reaches a scheduler or a worker can run code on it, so this network leads nowhere.
  cluster: {internal: true}

# A scheduler, workers and one job. $DVREP_DATA/clouds goes to $DVREP_DATA/out. From the root of a clone:
#
#     export DVREP_DATA=/path/to/data DVREP_USER=$(id -u):$(id -g)
#     docker compose -f deploy/compose.yaml build
#     docker compose -f deploy/compose.yaml up --exit-code-from job
#
# No port is published: a scheduler runs any code that it is sent.
name: dvrep

x-common: &common
  image: dvrep:0.1.0
  pull_policy: never
  init: true
  user: ${DVREP_USER:-1000:1000}
  cap_drop: [ALL]
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES: "10"
  volumes:
    - ${DVREP_DATA:?the folder that holds clouds/}:/data

services:
  scheduler:
    <<: *common
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --no-dashboard]

  worker:
    <<: *common
    command: [dask, worker, --nthreads, "1", --memory-limit, 1GiB, --no-dashboard]
    depends_on: [scheduler]
    restart: "on-failure:10" # Bounded, for a worker that can never start.
    deploy:
      replicas: ${DVREP_WORKERS:-4}

  job:
    <<: *common
    command: [dvrep, run, /data/clouds, -o, /data/out]
    depends_on: [scheduler, worker]

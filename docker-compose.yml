# Written by `lambdaplane compose`. These variables change what it uses:
#   LAMBDAPLANE_BASE            the image to build on
#   LAMBDAPLANE_IMAGE           the name of the images that it builds
#   LAMBDAPLANE_PORT            the broker's port on 127.0.0.1
#   LAMBDAPLANE_DASHBOARD_PORT  the dashboard's, which `--profile dashboard` starts
#   LAMBDAPLANE_TAPI_PASSWORD   if set, the dashboard also serves TAPI, to the user admin

x-build: &build
  context: "."
  args:
    BASE: ${LAMBDAPLANE_BASE:-python:3.11-slim-bookworm}

x-container: &container
  pull_policy: never  # The images are built here.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-check: &check
  interval: 10s
  timeout: 10s
  start_period: 120s

x-process: &process
  <<: *container
  image: ${LAMBDAPLANE_IMAGE:-lambdaplane}
  environment:
    LAMBDAPLANE_BROKER: mqtt://broker:1883
    LAMBDAPLANE_HEALTH_FILE: /tmp/serving
    LAMBDAPLANE_SCENARIO: |
      format = 1

      [traffic]
      protection = "auto"
      max_unavailability = 0.0001
  healthcheck:
    <<: *check
    test: find /tmp/serving -newermt '-15 seconds' | grep -q .

# The switches' volume has no name on purpose. Compose hands such a volume on to a container that it
# recreates, but not to one that it makes after `down`. A named one would outlast that too.
x-agent: &agent
  <<: *process
  depends_on: [controller]  # For the image alone: the processes start in any order.
  volumes: [/var/lib/lambdaplane]

services:
  broker:
    <<: *container
    image: ${LAMBDAPLANE_IMAGE:-lambdaplane}-broker
    build:
      <<: *build
      target: broker
    cpu_shares: 32768  # Every message passes here, so on a crowded host it must not wait its turn.
    ports: ["127.0.0.1:${LAMBDAPLANE_PORT:-1883}:1883"]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/1883"]

  controller:
    <<: *process
    build:
      <<: *build
      target: runtime
    command: [controller, "env:LAMBDAPLANE_SCENARIO"]

  dashboard:
    <<: *process
    depends_on: [controller]
    profiles: [dashboard]
    environment:
      LAMBDAPLANE_BROKER: mqtt://broker:1883
      LAMBDAPLANE_TAPI_PASSWORD: ${LAMBDAPLANE_TAPI_PASSWORD:-}
    command: [dashboard, "--network=default", --host, 0.0.0.0]
    ports: ["127.0.0.1:${LAMBDAPLANE_DASHBOARD_PORT:-8080}:8080"]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/8080"]

  agent-budapest:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Budapest"]

  agent-gyor:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Gyor"]

  agent-veszprem:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Veszprem"]

  agent-pecs:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Pecs"]

  agent-szeged:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Szeged"]

  agent-kecskemet:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Kecskemet"]

  agent-debrecen:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Debrecen"]

  agent-miskolc:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Miskolc"]

  agent-szolnok:
    <<: *agent
    command: [agent, "env:LAMBDAPLANE_SCENARIO", --, "Szolnok"]

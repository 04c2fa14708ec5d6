# A whole team, one container for each process. docs/deployment.md lists the variables.
#   docker compose up
#   TAC_AGENTS=8 TAC_POLICY=dtac-plus docker compose up

x-environment: &environment
  TAC_TEAM: /team
  TAC_KEY: /team/team.key
  TAC_WORLD: world:7400
  # A name with no value is passed on from your shell or .env, if it is set there.
  TAC_POLICY:
  TAC_PATIENCE:

x-container: &container
  image: ${TAC_IMAGE:-tac-mab:local}
  pull_policy: never
  # The entry point is root only until it has become the owner of ./runs, whoever that is.
  user: "0:0"
  cap_drop: [ALL]
  cap_add: [SETGID, SETUID]
  security_opt: ["no-new-privileges:true"]
  read_only: true
  tmpfs: [/tmp]
  environment: *environment
  volumes:
    - team:/team
    - ${TAC_FOLDER:-.}:/work:ro
    - ${TAC_FOLDER:-.}/runs:/work/runs

x-member: &member
  <<: *container
  # Until the world's container is up, Docker would ask outside servers for its name.
  dns: [127.0.0.1]
  volumes:
    - team:/team:ro
    - ${TAC_FOLDER:-.}:/work:ro
  depends_on:
    setup: {condition: service_completed_successfully}

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 2
  start_period: 60s

services:
  # Makes the key on the first start. It alone builds: two builds of one tag would collide.
  setup:
    <<: *container
    build:
      context: .
      dockerfile: launch/Dockerfile
      args:
        BASE: ${TAC_BASE:-python:3.11-slim}
    command: [setup]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, SETGID, SETUID]
    network_mode: none

  world:
    <<: *container
    entrypoint: [python, -P, /opt/tac/entry.py, world]
    environment:
      <<: *environment
      TAC_BIND: 0.0.0.0:7400
      TAC_AGENTS:
      TAC_DEADLINE:
      TAC_ENVIRONMENT:
      TAC_LOCKSTEP:
      TAC_LOSS:
      TAC_OUT:
      TAC_PACE:
      TAC_ROUNDS:
      TAC_SCENARIO:
      TAC_SEED:
      TAC_SET:
      TAC_TOPOLOGY:
    # Last to start is first to stop, while the team is still there to hand in its counts.
    depends_on: [agent, coordinator, counter]
    healthcheck:
      <<: *health
      test: [CMD, python, -IS, /opt/tac/health.py, world]

  counter:
    <<: *member
    command: [counter, --restartable]
    restart: on-failure
    environment:
      <<: *environment
      TAC_DASHBOARD: 0.0.0.0:8400
    # The page has no password, so only this machine gets it.
    ports: ["127.0.0.1:${TAC_DASHBOARD_PORT:-8400}:8400"]
    healthcheck:
      <<: *health
      test: [CMD, python, -IS, /opt/tac/health.py, counter]

  agent:
    <<: *member
    command: [agent, --restartable]
    restart: on-failure
    deploy:
      replicas: ${TAC_AGENTS:-5}
    healthcheck:
      <<: *health
      test: [CMD, python, -IS, /opt/tac/health.py, agent]

  # Only ctac has a coordinator. With any other policy this ends at once.
  coordinator:
    <<: *member
    entrypoint: [sh, -c]
    command: ['[ "$$TAC_POLICY" != ctac ] || exec python -P /opt/tac/entry.py coordinator']
    healthcheck:
      <<: *health
      test: [CMD, python, -IS, /opt/tac/health.py, agent]

volumes:
  team:

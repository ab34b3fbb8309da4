# A lab on MariaDB, with workers and the dashboard. Fill in .env from env.example, then: docker compose up -d
name: batjoint

x-batjoint: &batjoint
  image: batjoint
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-owner: &owner
  BATJOINT_PASSWORD: ${BATJOINT_PASSWORD:?set it in .env}

x-data: &data
  type: bind
  source: ${BATJOINT_DATA:?set it in .env}
  target: /data
  read_only: true

services:
  database:
    image: mariadb:10.11
    restart: unless-stopped
    user: mysql
    # Keepalives free the job of a worker whose machine is gone within two minutes.
    command: [--tcp-keepalive-time=60, --tcp-keepalive-interval=10, --tcp-keepalive-probes=6, --innodb-buffer-pool-size=1G]
    environment:
      MARIADB_RANDOM_ROOT_PASSWORD: "yes"
      MARIADB_ROOT_HOST: localhost
      MARIADB_USER: batjoint
      MARIADB_PASSWORD: ${BATJOINT_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/mysql
      - ./grants.sql:/docker-entrypoint-initdb.d/grants.sql:ro
    ports: ["${BATJOINT_DATABASE_ADDRESS:-127.0.0.1}:3306:3306"]
    healthcheck:
      test: [CMD, healthcheck.sh, --connect, --innodb_initialized]
      interval: 10s
      start_period: 2m

  setup:
    <<: *batjoint
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: {UID: "${BATJOINT_UID:-1000}"}
    entrypoint: [set-up-lab]
    environment:
      <<: *owner
      BATJOINT_SERVER: mysql://batjoint@database
      BATJOINT_DATA_ROOT_DATA: /data
      BATJOINT_READER_PASSWORD: ${BATJOINT_READER_PASSWORD:?set it in .env}
    volumes: [lab:/lab]
    depends_on:
      database: {condition: service_healthy}

  worker:
    <<: *batjoint
    restart: unless-stopped
    command: [populate, --watch, --workers, "${BATJOINT_WORKERS:-2}"]
    environment: *owner
    volumes:
      - lab:/lab
      - cache:/cache
      - *data
      # A folder of the host, because `docker compose down -v` removes every named volume.
      - {type: bind, source: "${BATJOINT_BACKUPS:-./backups}", target: /backups}
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, batjoint, query, Experiment]
      interval: 5m
      timeout: 1m

  dashboard:
    <<: *batjoint
    restart: unless-stopped
    command: [dashboard, --host, 0.0.0.0, --port, "8050"]
    environment:
      BATJOINT_USER: dashboard
      BATJOINT_PASSWORD: ${BATJOINT_READER_PASSWORD:?set it in .env}
      BATJOINT_DASHBOARD_PASSWORD: ${BATJOINT_DASHBOARD_PASSWORD:?set it in .env}
    volumes: ["lab:/lab:ro", *data]
    ports: ["${BATJOINT_DASHBOARD_ADDRESS:-127.0.0.1}:8050:8050"]
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/health')"]
      interval: 30s
      start_period: 1m

volumes:
  database:
  lab:
  cache:

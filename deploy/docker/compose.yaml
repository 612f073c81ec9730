# Beside this file: station/ with station.toml and its tables and secrets, and secrets/ with the
# files that mosquitto.conf names. The station's broker is host = "mosquitto", so its certificate
# needs that name too.
name: flowd
services:
  flowd:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    restart: always
    depends_on: [mosquitto]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s
    tmpfs: [/tmp]
    volumes:
      - ./station:/etc/flowd:ro
      - ledger:/var/lib/flowd
      - kernels:/var/cache/flowd
    # For the page, [http] needs host = "0.0.0.0" and a token.
    ports: ["127.0.0.1:8080:8080"]
    # devices: [/dev/ttyUSB0]
  mosquitto:
    image: eclipse-mosquitto:2
    restart: always
    volumes:
      - ../mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ../mosquitto/acl:/etc/mosquitto/acl:ro
      - ./secrets:/etc/mosquitto/secrets:ro
      - broker:/mosquitto/data
    working_dir: /mosquitto/data
    ports: ["8883:8883"]
volumes:
  ledger:
  kernels:
  broker:

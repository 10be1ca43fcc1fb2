# README.md says how to make the two files that this needs: passwords and .env.
services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports:
      - "127.0.0.1:1883:1883"
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - ./passwords:/mosquitto/config/passwords:ro
      - broker:/mosquitto/data
    logging: &bounded-logs
      driver: local

  streamdae:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      - mosquitto
    environment:
      STREAMDAE_PASSWORD: ${STREAMDAE_PASSWORD:?put it in deploy/.env}
    ports:
      - "127.0.0.1:8750:8750"
    volumes:
      - ./container.toml:/etc/streamdae/streamdae.toml:ro
      - state:/var/lib/streamdae
    tmpfs:
      - /tmp
    read_only: true
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    # Every unit is saved on the way out.
    stop_grace_period: 2m
    logging: *bounded-logs

volumes:
  broker:
  state:

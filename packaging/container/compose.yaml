# skytick with Prometheus and Grafana. Run it in a release's unpacked archive. Needs Compose 2.23.1 or later.
#
#   SKYTICK_SERIAL=/dev/ttyAMA0 docker compose up --build -d
#
# The settings are in etc/skytick. Grafana is at http://localhost:3000 (admin, admin).
name: skytick

include:
  - path: [usr/share/skytick/dashboards/compose.yaml, monitoring.yaml]
    env_file: monitoring.env

services:
  skytick:
    image: localhost/skytick
    build:
      dockerfile: Containerfile
    restart: unless-stopped
    # Behind a bridge, packets would be stamped late, and a proxy could hide the clients' addresses from `allow`.
    network_mode: host
    cap_drop: [ALL]
    # For the system clock, and for port 123. With `steer = false`, the first is not needed.
    cap_add: [SYS_TIME, NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]
    read_only: true
    environment:
      SKYTICK_PORT: ${SKYTICK_PORT:-9123}
    devices:
      - ${SKYTICK_SERIAL:?set it to the serial port of the receiver}
      # Remove this line if the receiver has no PPS.
      - ${SKYTICK_PPS:-/dev/pps0}
    volumes:
      # A key that only its owner may read must belong to root.
      - ./etc/skytick:/etc/skytick:ro
      - state:/var/lib/skytick
      # Programs on the host read the bounded time here, and the next run checks the receiver's leap count against it.
      - /run/skytick:/run/skytick

volumes:
  state:

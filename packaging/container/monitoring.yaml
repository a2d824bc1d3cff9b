# Part of compose.yaml. skytick is on the host's network, and Prometheus reaches it by this name.
services:
  prometheus:
    extra_hosts: ["host.docker.internal:host-gateway"]

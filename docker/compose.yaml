# A master and two workers on one host. They share the volume /data, and no port is published.
#   docker compose -f docker/compose.yaml up --detach --build
#   docker compose -f docker/compose.yaml run --rm submit demo --out /data/demo
x-node: &node
  image: callweave
  volumes: ["data:/data"]

services:
  master:
    <<: *node
    build: { context: .., dockerfile: docker/Dockerfile }
    command: ./node.sh master --host master
  worker:
    <<: *node
    command: ./node.sh worker spark://master:7077 --cores 2 --memory 4g --work-dir /tmp/work
    depends_on: [master]
    deploy: { replicas: 2 }
  submit:
    <<: *node
    profiles: [submit]
    depends_on: [worker]
    entrypoint: spark-submit --properties-file conf/spark.conf --master spark://master:7077 job.py

volumes:
  data:

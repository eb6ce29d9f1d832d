# From the project's root: docker build -f docker/Dockerfile -t callweave .
# It serves compose.yaml, the CronJob, and the driver and executors of Spark on Kubernetes.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends default-jre-headless procps tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 185 callweave \
    && install -d -o callweave /data

ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
COPY pyproject.toml README.md /tmp/source/
COPY lib /tmp/source/lib
# The packages are installed here, so only the bundle's jars, job.py and log settings are kept.
RUN pip install --no-cache-dir '/tmp/source[lake]' \
    && callweave bundle --out /tmp/bundle --s3 --delta --iceberg \
    && mv /tmp/bundle/jars/* "$SPARK_HOME/jars/" \
    && install -D -m 644 -t /opt/callweave /tmp/bundle/job.py /tmp/bundle/log4j2.properties \
    && rm -rf /tmp/source /tmp/bundle /root/.cache
COPY docker/entrypoint.sh docker/node.sh /opt/callweave/
COPY conf /opt/callweave/conf

USER 185
RUN callweave compile
WORKDIR /opt/callweave
ENTRYPOINT ["tini", "-s", "--", "/opt/callweave/entrypoint.sh"]
CMD ["callweave", "--help"]

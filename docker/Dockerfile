# `make image` builds this, as does: docker build -f docker/Dockerfile -t callweave .
# It serves compose.yaml, the CronJob, and the driver and executors of Spark on Kubernetes.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends default-jre-headless procps tini \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/*.bin \
    && useradd --create-home --uid 185 callweave \
    && install -d -o callweave /data

ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
COPY pyproject.toml README.md /tmp/source/
COPY lib /tmp/source/lib
COPY docker/slim.py /tmp/source/
# A file of certificates to trust while building, as a package mirror may need.
ARG CERTIFICATES=/etc/ssl/certs/ca-certificates.crt
# The packages are installed here, so only the bundle's jars, job.py and log settings are kept.
RUN PIP_CERT=$CERTIFICATES pip install --no-cache-dir '/tmp/source[lake]' \
    && SSL_CERT_FILE=$CERTIFICATES callweave bundle --out /tmp/bundle --s3 --delta --iceberg \
    && mv /tmp/bundle/jars/* "$SPARK_HOME/jars/" \
    && install -D -m 644 -t /opt/callweave /tmp/bundle/job.py /tmp/bundle/log4j2.properties \
    && python /tmp/source/slim.py \
    && rm -rf /tmp/source /tmp/bundle /root/.cache
COPY docker/entrypoint.sh docker/node.sh /opt/callweave/
COPY conf /opt/callweave/conf

USER 185
RUN callweave compile
WORKDIR /opt/callweave
ENTRYPOINT ["tini", "-s", "--", "/opt/callweave/entrypoint.sh"]
CMD ["callweave", "--help"]

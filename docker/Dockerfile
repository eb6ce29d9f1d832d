# From the project's root: docker build -f docker/Dockerfile -t callweave .
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends default-jre-headless procps \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 185 callweave \
    && install -d -o callweave /data

ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
COPY pyproject.toml README.md /tmp/source/
COPY lib /tmp/source/lib
# The packages are installed here, so only the bundle's jars and its entry point are kept.
RUN pip install --no-cache-dir /tmp/source \
    && callweave bundle --out /tmp/bundle --s3 \
    && mv /tmp/bundle/jars/* "$SPARK_HOME/jars/" \
    && install -D /tmp/bundle/job.py /opt/callweave/job.py \
    && rm -rf /tmp/source /tmp/bundle /root/.cache
COPY docker/node.sh /opt/callweave/
COPY conf /opt/callweave/conf

USER 185
WORKDIR /opt/callweave
CMD ["callweave", "--help"]

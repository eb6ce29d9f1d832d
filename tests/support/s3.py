"""A mock S3 server on the loopback interface."""

from contextlib import contextmanager

import boto3
from botocore.config import Config
from moto.backends import get_backend
from moto.server import ThreadedMotoServer

LOGIN = "testing"
BUCKET = "lake"


@contextmanager
def mock_s3(folder, monkeypatch=None):
    """Serve the folder's CSV files from a mock bucket, and copy the bucket's files back afterwards.

    Yield the bucket's address and the Spark settings that reach it. The endpoint and credentials
    are set explicitly, so that no real service is contacted. With `monkeypatch`, they are also set
    in this process's environment.
    """
    get_backend("s3").reset()  # moto's buckets belong to the process, and outlive a server.
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = "http://127.0.0.1:{1}".format(*server.get_host_and_port())
    client = boto3.client(
        "s3",
        endpoint_url=endpoint,
        region_name="us-east-1",
        aws_access_key_id=LOGIN,
        aws_secret_access_key=LOGIN,
        config=Config(proxies={}),
    )
    if monkeypatch:  # pyarrow reads the endpoint and credentials from the environment.
        pinned = {"ENDPOINT_URL": endpoint, "REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}
        for name, value in (pinned | {"ACCESS_KEY_ID": LOGIN, "SECRET_ACCESS_KEY": LOGIN}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
    client.create_bucket(Bucket=BUCKET)
    for file in folder.rglob("*.csv"):
        client.upload_file(file, BUCKET, str(file.relative_to(folder)))
    settings = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "connection.ssl.enabled": "false",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": LOGIN,
        "secret.key": LOGIN,
    }
    try:
        yield f"s3a://{BUCKET}", {f"spark.hadoop.fs.s3a.{k}": v for k, v in settings.items()}
        for entry in client.list_objects_v2(Bucket=BUCKET)["Contents"]:
            if not entry["Key"].endswith("/"):
                (folder / entry["Key"]).parent.mkdir(parents=True, exist_ok=True)
                client.download_file(BUCKET, entry["Key"], folder / entry["Key"])
    finally:
        server.stop()

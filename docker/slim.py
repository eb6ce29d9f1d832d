"""Remove from the image's Python packages what no job uses, which is a third of the image."""

import re
import shutil
import sysconfig
from pathlib import Path
from zipfile import ZipFile

PACKAGES = Path(sysconfig.get_path("purelib"))
UNUSED = (
    "**/tests",
    "phonenumbers/geodata",  # the town of each prefix
    "pyarrow/include",
    "pyspark/examples",
    "pyspark/jars/connect-repl",  # the Scala shell
    "pyspark/jars/rocksdbjni-*.jar",  # the state of streaming queries
)
# Of the 400 services in the AWS SDK, S3A and Iceberg use these, for data, logins and catalogs.
AWS_SERVICES = ("s3", "s3control", "sts", "sso", "ssooidc", "kms", "iam")
AWS_SERVICES += ("glue", "dynamodb", "lakeformation", "s3tables", "signin")


def drop_other_services(jar: Path) -> None:
    """Rewrite the AWS SDK's bundle with only the `AWS_SERVICES`."""
    with ZipFile(jar) as whole, ZipFile(slim := jar.with_suffix(".slim"), "w") as kept:
        for entry in whole.infolist():
            service = re.match(r"software/amazon/awssdk/services/(\w+)/", entry.filename)
            if not service or service[1] in AWS_SERVICES:
                kept.writestr(entry, whole.read(entry))
    slim.replace(jar)


if __name__ == "__main__":
    for pattern in UNUSED:
        for path in list(PACKAGES.glob(pattern)):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
    for bundle in PACKAGES.glob("pyspark/jars/bundle-*.jar"):
        drop_other_services(bundle)

"""The monthly refresh, for Airflow 3. Copy it to the DAGs folder and set the four values below."""

from datetime import UTC, datetime, timedelta

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

BUNDLE = "/opt/callweave/bundle"  # from `callweave bundle`, on Airflow's workers
MASTER = "yarn"
CALLS = "s3a://lake/calls"
ROOT = "s3a://lake/communities"

# From the run's own date, not today's, so that a retry or a backfill means the same month.
MONTH_BEFORE = (
    "{{ ((dag_run.logical_date or dag_run.run_after).replace(day=1) - macros.timedelta(days=1))"
    ".strftime('%Y-%m') }}"
)

with DAG(
    "callweave_refresh",
    schedule="0 3 2 * *",  # a day's grace for late files
    start_date=datetime(2026, 2, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,  # each month starts from the one before
):
    BashOperator(
        task_id="refresh",
        bash_command=(
            'cd "$BUNDLE" && spark-submit --properties-file spark.conf --master "$MASTER" '
            'job.py refresh "$CALLS" --root "$ROOT" --period "$PERIOD"'
        ),
        env={
            "BUNDLE": BUNDLE,
            "MASTER": MASTER,
            "CALLS": CALLS,
            "ROOT": ROOT,
            "PERIOD": MONTH_BEFORE,
        },
        append_env=True,
        retries=4,  # a retry resumes, and an incomplete month may be complete by then
        retry_delay=timedelta(hours=6),
    )

"""The monthly refresh, for Airflow 3. Copy it to the DAGs folder and set the five values below."""

import re
from datetime import UTC, datetime, timedelta
from functools import cached_property

from airflow.providers.standard.hooks.subprocess import SubprocessHook
from airflow.sdk import DAG, BaseOperator, Context, Param

try:
    from airflow.sdk import CronTriggerTimetable
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # where the first releases of Airflow 3 keep them
    from airflow.exceptions import AirflowFailException
    from airflow.timetables.trigger import CronTriggerTimetable

BUNDLE = "/opt/callweave/bundle"  # from `callweave bundle`, on Airflow's workers
MASTER = "yarn"
CALLS = "s3a://lake/calls"
ROOT = "s3a://lake/communities"
PUBLISH = ""  # optional: CATALOG.SCHEMA, such as "lake.callweave"

BAD_INPUT, LATE = 2, 75
MONTH = "^[0-9]{4}-(0[1-9]|1[0-2])$"


def period_of(context: Context) -> str:
    """From the run's own date, not today's, so that every try means the same month."""
    run = context["dag_run"]
    # A site can forbid a run's conf to override params. The wrong month would then be refreshed.
    if asked := (run.conf or {}).get("period") or context["params"]["period"]:
        if not re.fullmatch(MONTH, str(asked)):
            raise AirflowFailException(f"The period {asked!r} is not a month. Write 2026-02.")
        return asked
    day = (run.logical_date or run.run_after).astimezone(UTC)
    return f"{day.replace(day=1) - timedelta(days=1):%Y-%m}"


class Refresh(BaseOperator):
    """Run spark-submit without a shell, and retry whatever a later try could mend."""

    @cached_property
    def hook(self) -> SubprocessHook:
        return SubprocessHook()

    def execute(self, context: Context) -> None:
        period = period_of(context)
        command = [
            *("spark-submit", "--properties-file", "spark.conf", "--master", MASTER),
            # Only client mode returns the driver's status. In cluster mode, every failure is 1 on
            # YARN and 0 on Kubernetes.
            *("--deploy-mode", "client"),
            *("job.py", "refresh", CALLS, "--root", ROOT, "--period", period),
            *("--set", f"refresh.late_exit_status={LATE}"),
            *(("--publish", PUBLISH) if PUBLISH else ()),
        ]
        status = self.hook.run_command(command, cwd=BUNDLE).exit_code
        if status == BAD_INPUT:
            raise AirflowFailException("The input or a setting is at fault. The log says which.")
        if status == LATE:
            raise RuntimeError(f"The calls of {period} are missing or too few so far.")
        if status:
            raise RuntimeError(f"spark-submit ended with status {status}. A retry resumes.")

    def on_kill(self) -> None:
        self.hook.send_sigterm()


with DAG(
    "callweave_refresh",
    # The 2nd leaves a day for late files. Given a bare cron string, a site that sets
    # create_cron_data_intervals would date each run a month earlier.
    schedule=CronTriggerTimetable("0 3 2 * *", timezone="UTC"),
    start_date=datetime(2026, 2, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,  # each month starts from the one before
    params={
        "period": Param(
            None,
            type=["null", "string"],
            pattern=MONTH,
            description="Such as 2026-02. If empty, the month before the run's date.",
        )
    },
) as dag:
    Refresh(task_id="refresh", retries=8, retry_delay=timedelta(hours=6))

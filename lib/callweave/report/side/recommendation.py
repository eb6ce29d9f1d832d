"""The summary and chart of `callweave recommend`."""

from callweave.report.side.parts import Chart, Findings, bars
from callweave.report.source import Read
from callweave.storage.run_format import Manifest

FACTS = {
    "Ratings": "{ratings:,}, by {users:,} users of {items:,} items",
    "Recommended": "{recommendations:,} items in all, by {algorithm}",
}
TEST = (
    "{test_counts[accepted]:,} rows: {share_recommended:.1%} were recommended, and "
    "{test_unknown:,} have an unknown user or item"
)


def findings(manifest: Manifest) -> Findings:
    """Summarise the ratings, the recommendations, and the results on any test ratings."""
    metrics = manifest["metrics"]
    rows = FACTS | ({"Test": TEST} if "test_counts" in metrics else {})
    if metrics.get("rmse") is not None:
        rows["RMSE"] = "{rmse:.4f}, against {rmse_of_mean:.4f} for the mean rating"
    return Findings("Who will want what", [(k, text.format(**metrics)) for k, text in rows.items()])


def charts(manifest: Manifest, read: Read) -> list[Chart]:
    """Return a bar chart that compares the predictions' RMSE with that of the mean rating."""
    errors = {"Predictions": "rmse", "The mean rating": "rmse_of_mean"}
    values = [(label, manifest["metrics"].get(name)) for label, name in errors.items()]
    return [bars("RMSE on the test (lower is better)", values)]

"""Until the plugin takes these from `sonobayes.workflows`."""

OUTPUT_NAME = "sonobayes-results"
CHANGED = (
    "Its file has changed or gone since it was restored. This result and its objects are of the earlier scan."
)

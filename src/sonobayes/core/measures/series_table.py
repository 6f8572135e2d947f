"""Until the plugin takes its tables from `sonobayes.workflows`."""

from sonobayes.core.measures.volumes import measure_volume as measure_volume

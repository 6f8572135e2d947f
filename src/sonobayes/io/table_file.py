"""Until the plugin imports these from `sonobayes.io.export.table`."""

from sonobayes.io.export.table import check_table_suffix as check_table_suffix
from sonobayes.io.export.table import save_table as save_table

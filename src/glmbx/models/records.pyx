"""The sizes in records.pxd that Python must respect."""

LARGEST_STATE, LARGEST_MEASUREMENT, HEADER = MAX_ENTRIES, MAX_COLUMNS, HEADER_DOUBLES

"""The partitioned GLMB filter, one file a step."""

"""From a config to stored scores: the datasets, the plan, the forecast and the workers."""

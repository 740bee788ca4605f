"""Networks, controllers, groups and example families."""

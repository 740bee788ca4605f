"""Networks, controllers, certificates, groups, units, weights and sampling."""

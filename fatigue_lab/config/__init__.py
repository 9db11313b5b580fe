"""From Hydra's overrides and YAML to typed settings."""

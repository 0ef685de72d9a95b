"""The models, experiments and claims of the three reproduced studies."""
